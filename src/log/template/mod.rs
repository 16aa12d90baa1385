//! Renders a log's body from a mustache template.
//!
//! Mustache never sees the data. It expands the template with a numbered slot for each value, and
//! `layout` then fills each slot in the way its place needs: inside a code block, a line or a
//! paragraph. So no value is HTML-escaped, none can break the structure, and the slots that were
//! printed tell which data the template left out.

mod layout;
mod slots;
mod tags;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt;

use mustache2::render::provider::SourceProvider;
use mustache2::render::{RenderManager, SourceCache};
use serde_json::Value;

use super::document::{self, Parts};
use super::markdown;
use crate::base::error::{Error, Result};
use slots::Slots;

/// Loops inside loops can multiply a small template into any amount of text.
const EXPANSION_LIMIT: usize = 32 << 20;

#[derive(Debug)]
pub struct Template {
    pub name: String,
    source: String,
    /// The first part of each name that the template uses.
    pub variables: BTreeSet<String>,
}

pub struct Rendered {
    pub text: String,
    /// The top-level fields of which every value is in the text.
    pub printed: BTreeSet<String>,
}

impl Template {
    /// A frontmatter block at the top is passed over: the writer makes the real one.
    pub fn new(name: &str, source: &str) -> Result<Self> {
        let body = match document::split(source) {
            Parts::Fenced { body, .. } => body,
            _ => source,
        };
        let skipped_lines = source[..source.len() - body.len()].matches('\n').count();
        let variables = tags::check(body).map_err(|(at, cause)| {
            broken(name, format!("line {}: {cause}", skipped_lines + body[..at].matches('\n').count() + 1))
        })?;
        Ok(Self { name: name.to_owned(), source: body.replace(slots::MARKS, ""), variables })
    }

    /// Lends a renderer, which parses the template once however often it is used.
    pub fn with_renderer<T>(&self, work: impl FnOnce(&Renderer) -> T) -> T {
        let cache = SourceCache::default();
        work(&Renderer { template: self, manager: RefCell::new(RenderManager::new(Source(&self.source), &cache)) })
    }

    /// The names used between this heading and the next.
    pub fn variables_under(&self, heading: &str) -> Vec<String> {
        let is_it = |line: &&str| markdown::heading(line).is_some_and(|(_, title)| title.eq_ignore_ascii_case(heading));
        let lines = self
            .source
            .lines()
            .skip_while(|line| !is_it(line))
            .skip(1)
            .take_while(|line| markdown::heading(line).is_none());
        tags::check(&lines.collect::<Vec<_>>().join("\n")).unwrap_or_default().into_iter().collect()
    }
}

pub struct Renderer<'t> {
    pub template: &'t Template,
    manager: RefCell<RenderManager<'t, Source<'t>>>,
}

impl Renderer<'_> {
    pub fn render<'a>(&self, fields: impl Iterator<Item = (&'a str, &'a Value)> + Clone) -> Result<Rendered> {
        let (skeleton, slots) = self.expand(fields)?;
        Ok(Rendered { text: layout::fill(&skeleton, &slots), printed: slots.printed(&skeleton) })
    }

    fn expand<'a>(&self, fields: impl Iterator<Item = (&'a str, &'a Value)> + Clone) -> Result<(String, Slots<'a>)> {
        let mut slots = Slots::default();
        loop {
            let data = slots.assign(fields.clone().filter(|(key, _)| self.template.variables.contains(*key)));
            let mut skeleton = Bounded(String::new());
            let rendered = self.manager.borrow_mut().render_to(&mut skeleton, (), data);
            if skeleton.0.len() > EXPANSION_LIMIT {
                return Err(broken(&self.template.name, "it expands past the limit of 32 MiB".into()));
            }
            rendered.map_err(|cause| broken(&self.template.name, cause.message.into_owned()))?;
            if !slots.flatten_printed_objects(&skeleton.0) {
                return Ok((skeleton.0, slots));
            }
        }
    }
}

/// Data as a section's text, for when neither the template nor the frontmatter can hold it.
pub fn as_block(value: &Value) -> String {
    let (text, language) = match value {
        Value::String(text) => (crate::base::text::clean(text), "text"),
        other => (format!("{other:#}").into(), "json"),
    };
    markdown::block(&text, language)
}

fn broken(name: &str, cause: String) -> Error {
    Error::new(format!("the template {name} is broken: {cause}")).hint("correct the template; nothing was written")
}

struct Source<'a>(&'a str);

impl SourceProvider for Source<'_> {
    type Key = ();

    fn get_src(&mut self, (): &()) -> Result<String, Cow<'static, str>> {
        Ok(self.0.to_owned())
    }

    fn resolve_partial(&self, (): &(), _: &str) {}

    fn display_key((): &()) -> Cow<'_, str> {
        "template".into()
    }
}

struct Bounded(String);

impl fmt::Write for Bounded {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.push_str(text);
        if self.0.len() > EXPANSION_LIMIT { Err(fmt::Error) } else { Ok(()) }
    }
}
