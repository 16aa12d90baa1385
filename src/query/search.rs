//! Finds lines in logs, with ripgrep's matcher and searcher.

use std::io;
use std::ops::Range;

use grep_matcher::Matcher;
use grep_regex::{RegexMatcher, RegexMatcherBuilder};
use grep_searcher::{Searcher, SearcherBuilder, Sink, SinkContext, SinkMatch};
use rayon::prelude::*;

use super::catalog::{Catalog, Place, Row};
use super::filter::Filter;
use crate::base::error::{Context, Error, Result};
use crate::base::text;
use crate::log::folder;
use crate::workspace::Workspace;

/// Logs searched between two rounds of output, which bounds the memory that matches take.
const BATCH: usize = 1024;

pub struct Query<'a> {
    pub pattern: &'a str,
    pub fixed: bool,
    pub ignore_case: bool,
    pub context: usize,
    /// One line of each log is enough.
    pub first_only: bool,
    /// Whether to find where in each line the matches are.
    pub locate: bool,
}

pub struct Line {
    pub number: u64,
    pub text: String,
    pub is_match: bool,
    pub spans: Vec<Range<usize>>,
}

pub struct Hit<'a> {
    /// Below the log folder.
    pub path: &'a str,
    pub place: Place,
    pub lines: Vec<Line>,
}

/// Calls `render` on any thread for each log that matches, and `emit` with the results in order,
/// until it returns false.
pub fn search<T: Send>(
    workspace: &Workspace,
    filter: &Filter,
    query: &Query,
    render: impl Fn(Hit) -> T + Sync,
    mut emit: impl FnMut(Result<T>) -> bool,
) -> Result<()> {
    let matcher = matcher(query)?;
    let (catalog, paths);
    // With no filter no frontmatter need be read, and a log too broken to list is searched too.
    let mut sources: Vec<(&str, Option<(&Catalog, Row)>)> = if filter.is_empty() {
        paths = folder::markdown_files(&workspace.log_dir, &mut |warning| workspace.warn(warning));
        paths.iter().map(|path| (path.as_str(), None)).collect()
    } else {
        catalog = filter.catalog(workspace)?;
        let rows = filter.apply(&catalog, catalog.rows())?;
        rows.into_iter().map(|row| (row.log.path.as_str(), Some((&catalog, row)))).collect()
    };
    sources.sort_by_key(|(path, _)| *path);
    let mut builder = SearcherBuilder::new();
    builder.line_number(true).before_context(query.context).after_context(query.context);
    let one = |(searcher, matcher): &mut (Searcher, RegexMatcher), &(path, row): &(&str, Option<(&Catalog, Row)>)| {
        let (matcher, file) = (&*matcher, workspace.log_dir.join(path));
        let (mut sink, place) =
            (Lines { matcher, query, lines: Vec::new() }, row.map_or(Place::Local, |(_, row)| row.place));
        let opened =
            if place == Place::Local { std::fs::File::open(&file) } else { Err(io::ErrorKind::NotFound.into()) };
        let searched = match (opened, row) {
            (Ok(opened), _) => searcher.search_reader(matcher, opened, &mut sink).doing("read", &file),
            (Err(_), Some((catalog, row))) => {
                catalog.contents(row).and_then(|bytes| Ok(searcher.search_slice(matcher, &bytes, &mut sink)?))
            }
            (Err(cause), None) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
            (Err(cause), None) => Err(cause).doing("read", &file),
        };
        searched.map(|()| (!sink.lines.is_empty()).then(|| render(Hit { path, place, lines: sink.lines }))).transpose()
    };
    for batch in sources.chunks(BATCH) {
        let found: Vec<_> = batch
            .par_iter()
            .with_min_len(batch.len() / 8)
            .map_init(|| (builder.build(), matcher.clone()), one)
            .flatten_iter()
            .collect();
        if !found.into_iter().all(&mut emit) {
            break;
        }
    }
    Ok(())
}

fn matcher(query: &Query) -> Result<RegexMatcher> {
    let mut builder = RegexMatcherBuilder::new();
    builder
        .fixed_strings(query.fixed)
        .case_insensitive(query.ignore_case)
        .multi_line(true)
        .crlf(true)
        .line_terminator(Some(b'\n'));
    builder.build(query.pattern).map_err(|cause| {
        let cause = cause.to_string();
        let cause = cause.lines().last().unwrap_or_default().trim_start_matches("error: ");
        Error::usage(format!("{:?} is not a pattern: {cause}", text::clip(query.pattern, 200)))
            .hint("to search for it as it is, add -F")
    })
}

struct Lines<'a> {
    matcher: &'a RegexMatcher,
    query: &'a Query<'a>,
    lines: Vec<Line>,
}

impl Lines<'_> {
    fn push(&mut self, number: Option<u64>, bytes: &[u8], is_match: bool) {
        let (text, mut spans) =
            (text::clean(String::from_utf8_lossy(bytes).trim_end_matches(['\n', '\r'])).into_owned(), Vec::new());
        if is_match && self.query.locate {
            let _ = self.matcher.find_iter(text.as_bytes(), |found| {
                // A pattern of bytes can match a part of a character.
                spans.extend(
                    Some(found.start()..found.end())
                        .filter(|span| !span.is_empty() && text.get(span.clone()).is_some()),
                );
                true
            });
        }
        self.lines.push(Line { number: number.unwrap_or(0), text, is_match, spans });
    }
}

impl Sink for Lines<'_> {
    type Error = io::Error;

    fn matched(&mut self, _: &Searcher, found: &SinkMatch) -> io::Result<bool> {
        self.push(found.line_number(), found.bytes(), true);
        Ok(!self.query.first_only)
    }

    fn context(&mut self, _: &Searcher, context: &SinkContext) -> io::Result<bool> {
        self.push(context.line_number(), context.bytes(), false);
        Ok(true)
    }
}
