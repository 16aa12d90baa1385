//! A body as a list of `##` sections, so that an update changes what it names and keeps the rest,
//! hand edits included.

use std::collections::HashSet;

use super::markdown::{self, Fences};

/// Holds a log's `body` exactly as given. It comes last and runs to the end of the file, so that
/// nothing in it can pass for another section.
pub const FREE_SECTION: &str = "Content";

/// Each section's heading and the text under it. The text before the first has an empty heading.
#[derive(Clone, Debug, Default)]
pub struct Sections(Vec<(String, String)>);

/// The same template rendered four ways, which tells an update's changes from a person's edits.
pub struct Renderings {
    /// From the old frontmatter alone.
    pub before: Sections,
    /// From the new frontmatter alone.
    pub after: Sections,
    /// From the new frontmatter and the update's body fields.
    pub new: Sections,
    /// As `new`, with something in every field that the update leaves out.
    pub probe: Sections,
}

impl Sections {
    pub fn parse(body: &str) -> Self {
        let (mut fences, mut sections) = (Fences::default(), Self::default());
        let (mut name, mut start, mut at) = ("", 0, 0);
        for line in body.split_inclusive('\n') {
            if !fences.feed(line)
                && let Some((2, next)) = markdown::heading(line).filter(|(_, next)| !next.is_empty())
            {
                sections.push(name, &body[start..at]);
                (name, start) = (next, at + line.len());
                if name == FREE_SECTION {
                    break;
                }
            }
            at += line.len();
        }
        sections.push(name, &body[start..]);
        sections
    }

    pub fn push(&mut self, name: &str, text: &str) {
        self.0.push((name.to_owned(), text.trim_matches('\n').to_owned()));
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.position(name).map(|index| self.0[index].1.as_str())
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.0.iter().position(|(heading, _)| heading == name)
    }

    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.0.retain(|(name, _)| keep(name));
    }

    pub fn join(&self) -> String {
        let mut body = String::with_capacity(self.0.iter().map(|(name, text)| name.len() + text.len() + 8).sum());
        for (name, text) in &self.0 {
            if !name.is_empty() {
                body.extend(["## ", name, "\n\n"]);
            }
            if !text.is_empty() {
                body.extend([text, "\n\n"]);
            }
        }
        body.pop();
        body
    }

    /// Applies an update. With `append`, its body fields add to their sections.
    pub fn update(&mut self, renderings: &Renderings, append: bool) {
        let Renderings { before, after, new, probe } = renderings;
        for (index, (name, text)) in new.0.iter().enumerate() {
            let Some(position) = self.position(name) else {
                if before.get(name) != Some(text) {
                    let next = new.0[index + 1..].iter().find_map(|(name, _)| self.position(name));
                    let position = next.or(self.position(FREE_SECTION)).unwrap_or(self.0.len());
                    self.0.insert(position, (name.clone(), text.clone()));
                }
                continue;
            };
            let old = &mut self.0[position].1;
            if after.get(name) == Some(text) {
                if before.get(name) != Some(text) {
                    *old = with_edits(text, old, before.get(name).unwrap_or_default());
                }
            } else if before.get(name) == Some(old) || (!append && probe.get(name).is_none_or(|probe| probe == text)) {
                old.clone_from(text);
            } else if append || !old.contains(text.as_str()) {
                let one_list = text.starts_with("- ") && old.lines().last().is_some_and(|line| line.starts_with("- "));
                old.extend([if one_list { "\n" } else { "\n\n" }, text]);
            }
        }
        // A section whose fields were all removed goes too, unless someone has written in it.
        self.0.retain(|(name, text)| new.get(name).is_some() || before.get(name) != Some(text));
    }
}

/// The new text, then the lines of the old that the template did not put there.
fn with_edits(new: &str, old: &str, rendered: &str) -> String {
    let mut rendered: HashSet<_> = rendered.lines().chain(new.lines()).collect();
    rendered.retain(|line| !line.is_empty() && markdown::fence(line).is_none());
    let mut fences = Fences::default();
    let edits: Vec<_> = old.lines().filter(|line| fences.feed(line) || !rendered.contains(line)).collect();
    format!("{new}\n\n{}", edits.join("\n").trim_matches('\n')).trim_matches('\n').to_owned()
}

/// Whether the body has a heading of this name, at any level.
pub fn has_heading(body: &str, name: &str) -> bool {
    let mut fences = Fences::default();
    let name = name.trim_start_matches('#').trim();
    body.lines()
        .filter(|line| !fences.feed(line))
        .filter_map(markdown::heading)
        .any(|(_, title)| title.eq_ignore_ascii_case(name))
}
