//! Looks for secrets in a log that someone else wrote or edited, and removes them.

use std::io::{Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::document::{self, Document, HEAD_LIMIT, Parts};
use super::schema::Problem;
use super::{info, yaml};
use crate::base::error::Result;
use crate::base::hash;
use crate::base::text::{self, Cleaner};
use crate::redact::{Class, Finding, Redactor, Stream};

/// How each problem that [`find`] reports begins.
pub const PROBLEM: &str = "holds";

/// Where the log has secrets: in its name, a field, a comment or the body. Reads in bounded memory.
pub fn find(redactor: &Redactor, path: &str, reader: &mut dyn Read) -> Result<Vec<Problem>> {
    let mut problems = Vec::new();
    let mut note = |place: &str, class: Class| {
        let problem = Problem::new(place, format!("{PROBLEM} {}", class.noun()));
        if class.is_secret() && !problems.contains(&problem) {
            problems.push(problem);
        }
    };
    redactor.find(info::id_of(path)).iter().for_each(|finding| note("file name", finding.class));

    let mut head = Vec::new();
    reader.take(HEAD_LIMIT as u64).read_to_end(&mut head)?;
    let decoded = text::decode(&head);
    let parts = document::split(&decoded.text);
    let mut lines_before_body = 0;
    if let (Parts::Fenced { frontmatter, body }, Ok(mut fields)) = (&parts, parts.fields()) {
        redactor.redact_fields(&mut fields, &mut note);
        comments(frontmatter)
            .flat_map(|comment| redactor.find(comment))
            .for_each(|finding| note("frontmatter comment", finding.class));
        lines_before_body = decoded.text[..decoded.text.len() - body.len()].matches('\n').count();
        if head.len() < HEAD_LIMIT {
            // What `\r` would draw over is in the file all the same.
            redactor.find(body).iter().for_each(|finding| note("body", finding.class));
            return Ok(problems);
        }
    }

    let encoding = text::utf16_encoding(&head);
    let mut reader = DecodeReaderBytesBuilder::new().encoding(encoding).build(Cursor::new(&head).chain(reader));
    let (mut stream, mut cleaner, mut buffer) = (Stream::new(redactor.clone()), Cleaner::default(), vec![0; 64 * 1024]);
    let mut emit = |_: &str, findings: &[Finding]| findings.iter().for_each(|finding| note("body", finding.class));
    loop {
        let count = reader.read(&mut buffer)?;
        let mut piece = &mut buffer[..count];
        while lines_before_body > 0 && !piece.is_empty() {
            let end = memchr::memchr(b'\n', piece);
            lines_before_body -= usize::from(end.is_some());
            let start = end.map_or(piece.len(), |end| end + 1);
            piece = &mut piece[start..];
        }
        piece.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        let mut text = String::new();
        cleaner.push(piece, &mut text);
        if count == 0 {
            cleaner.finish(&mut text);
            stream.push(&text, &mut emit);
            stream.finish(&mut emit);
            return Ok(problems);
        }
        stream.push(&text, &mut emit);
    }
}

/// The log's text with its secrets redacted. Frontmatter that holds none is kept as it is.
pub fn remove(redactor: &Redactor, bytes: &[u8]) -> Result<String> {
    let decoded = text::decode(bytes);
    let parts = document::split(&decoded.text);
    let (Parts::Fenced { frontmatter, body }, Ok(fields)) = (&parts, parts.fields()) else {
        return Ok(redactor.redact(&decoded.text).into_owned());
    };
    let mut document = Document { fields: fields.clone(), body: String::new() };
    redactor.redact_fields(&mut document.fields, &mut |_, _| {});
    let body = redactor.redact(body);
    if document.fields == fields && comments(frontmatter).all(|comment| redactor.find(comment).is_empty()) {
        return Ok(format!("---{frontmatter}---\n{body}"));
    }
    let comments: String = comments(frontmatter).map(|comment| format!("{}\n", redactor.redact(comment))).collect();
    Ok(format!("---\n{comments}{}---\n{body}", document.frontmatter()?))
}

/// A marker cannot be part of a file's name, so a secret there becomes a word.
pub fn remove_from_id(redactor: &Redactor, id: &str) -> String {
    let mut id = id.to_owned();
    for finding in redactor.find(&id).iter().rev().filter(|finding| finding.class.is_secret()) {
        // Enough of a hash to keep two such ids apart, and too little to confirm a guess.
        let stand_in = format!("redacted-{}", &hash::sha256(&id[finding.range.clone()])[..4]);
        id.replace_range(finding.range.clone(), &stand_in);
    }
    id
}

/// The frontmatter's comments: each `#` and what follows, where taking it away changes no field.
pub(super) fn comments(frontmatter: &str) -> impl Iterator<Item = &str> {
    frontmatter.lines().filter(|line| yaml::bare_issue(line).is_none()).filter_map(|line| {
        let starts =
            line.match_indices('#').map(|(at, _)| at).filter(|&at| at == 0 || line[..at].ends_with([' ', '\t']));
        let unchanged =
            |&at: &usize| line[..at].trim().is_empty() || yaml::parse(&format!("k:\n {}", &line[..at])).is_ok();
        starts.take(8).find(unchanged).map(|at| &line[at..])
    })
}
