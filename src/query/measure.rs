//! What one session, build or test log adds to the figures.

use super::catalog::{Catalog, Row};
use crate::base::text;
use crate::capture::session;
use crate::log::document::{self, Document, HEAD_LIMIT};
use crate::log::info::LogInfo;
use crate::log::sections::Sections;
use crate::log::types::StatusClass;

pub struct Measure<'a> {
    pub log: &'a LogInfo,
    /// Redacted, as is all text here: a log that was made by hand has not been through the writer.
    pub log_id: String,
    pub commit: Option<String>,
    pub class: Option<StatusClass>,
    pub seconds: Option<f64>,
    pub tokens: u64,
    pub model: Option<String>,
    /// It ran on uncommitted changes, so its commit says little.
    pub dirty: bool,
    pub suite: String,
    pub errors: Vec<String>,
    pub failures: Vec<String>,
    pub names_all_failures: bool,
}

impl<'a> Measure<'a> {
    pub fn of(catalog: &Catalog, row: Row<'a>) -> Option<Self> {
        let (log, workspace) = (row.log, catalog.workspace);
        let class = catalog.types.class_of(&log.log_type, &log.status);
        if !["session", "build", "test"].contains(&log.log_type.as_str()) && class != Some(StatusClass::Failed) {
            return None;
        }
        // Errors and failures come before the output, which is what makes a log long.
        let read =
            catalog.start_of(row, HEAD_LIMIT).and_then(|bytes| Ok((Document::parse(&bytes)?, workspace.redactor()?)));
        let (Document { fields, body }, redactor) = read
            .map_err(|error| workspace.warn(format!("{} is not counted: {}", log.log_id, error.with_fix())))
            .ok()?;
        let safe = |text: &str| text::clip(&text::one_line(&redactor.redact(text)), 200);
        let number = |names: &[&str]| {
            document::text_field(&fields, names)?.parse::<f64>().ok().filter(|number| (0.0..1e15).contains(number))
        };
        let sections = if ["Errors\n", "Failures\n"].iter().any(|name| body.contains(name)) {
            Sections::parse(&body)
        } else {
            Sections::default()
        };
        let bullets = |name| sections.get(name).unwrap_or_default().lines().filter_map(|line| line.strip_prefix("- "));
        let failures: Vec<_> =
            bullets("Failures").map(|line| safe(code_span(line).map_or(line, |(name, _)| name))).collect();
        let without_place =
            |line| code_span(line).filter(|(place, _)| place.contains(['.', '/'])).map_or(line, |(_, message)| message);
        let messages =
            bullets("Failures").filter_map(|line| Some(code_span(line)?.1)).filter(|message| !message.is_empty());
        Some(Self {
            log,
            log_id: safe(&log.log_id),
            commit: log.commits.first().map(|commit| safe(commit)),
            class,
            seconds: session::seconds(&fields, log.date),
            tokens: number(&["token_count"]).unwrap_or(0.0) as u64,
            model: document::text_field(&fields, &["model"]).map(|model| safe(&model)),
            dirty: fields.get("dirty").is_some_and(|dirty| dirty == true),
            suite: safe(
                &document::text_field(&fields, &["command", "test_suite"]).unwrap_or_else(|| log.title.clone()),
            ),
            errors: bullets("Errors").map(without_place).chain(messages).map(safe).collect(),
            names_all_failures: !failures.is_empty()
                && number(&["failed_tests"]).is_none_or(|count| count <= failures.len() as f64),
            failures,
        })
    }

    /// `None` for a run that has no outcome.
    pub fn passed(&self) -> Option<bool> {
        let class = self.class.filter(|class| {
            *class != StatusClass::Active && !["skipped", "cancelled"].contains(&self.log.status.as_str())
        });
        class.map(|class| class == StatusClass::Completed)
    }
}

/// The code span that the line starts with, and the rest.
fn code_span(line: &str) -> Option<(&str, &str)> {
    let inner = line.strip_prefix('`')?.trim_start_matches('`');
    let (code, rest) = inner.split_once(&line[..line.len() - inner.len()])?;
    Some((code.trim(), rest.trim_start_matches([':', ' '])))
}
