//! A section too large to hold in memory, which is streamed into the log and never read back.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};

use memchr::memmem;

use super::{Draft, Prepared, Writer};
use crate::base::error::{Context, Error, Result};
use crate::base::{fs, text};
use crate::log::document::Document;
use crate::log::folder::Folder;
use crate::log::markdown::{self, Fences};
use crate::log::sections::Sections;

/// How much of each end of a log is searched for the section's bounds.
const END: u64 = 2 << 20;

pub struct Insert<'a> {
    pub heading: &'a str,
    /// The sections that come before it.
    pub below: &'a [&'a str],
    /// Writes text that is redacted already.
    pub fill: &'a dyn Fn(&mut dyn Write) -> Result<()>,
}

impl Insert<'_> {
    fn opening(&self) -> String {
        format!("\n## {}\n\n", self.heading)
    }

    fn closing(&self) -> String {
        format!("<!-- end of {} -->\n", self.heading)
    }
}

impl Writer<'_> {
    /// The log without that section, so that what a person added elsewhere is kept.
    pub fn read_around(&self, log_path: &str, insert: &Insert) -> Result<Option<Document>> {
        let folder = Folder(self.workspace);
        let Some(path) = folder.find(log_path)? else { return Ok(None) };
        let (mut file, mut head, mut tail) = (File::open(&path).doing("read", &path)?, Vec::new(), Vec::new());
        (&mut file).take(END).read_to_end(&mut head)?;
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(END)))?;
        file.read_to_end(&mut tail)?;
        let closing = format!("\n{}", insert.closing());
        let bounds = memmem::find(&head, insert.opening().as_bytes()).zip(memmem::rfind(&tail, closing.as_bytes()));
        let unreadable = |error: Error| error.context(format!("{} cannot be updated", self.workspace.shown(log_path)));
        if let Some((start, end)) = bounds {
            return Document::parse(&[&head[..start], &tail[end + closing.len()..]].concat())
                .map(Some)
                .map_err(unreadable);
        }
        let mut whole =
            Document::parse(&fs::read(&path, crate::log::SIZE_LIMIT)?.unwrap_or_default()).map_err(unreadable)?;
        let mut sections = Sections::parse(&whole.body);
        sections.retain(|name| !text::same_name(name, insert.heading));
        whole.body = sections.join();
        Ok(Some(whole))
    }

    /// As [`Writer::write`]. `draft.old` is from [`Writer::read_around`].
    pub fn write_with_insert(&self, draft: Draft, insert: &Insert) -> Result<Prepared> {
        let log = self.prepare(draft)?;
        let path = log.log_path().ok_or_else(|| Error::new("a conversation can only be written to the log folder"))?;
        let mut fences = Fences::default();
        let is_later = |line: &str| {
            markdown::heading(line).is_some_and(|(level, name)| level == 2 && !insert.below.contains(&name))
        };
        let at: usize = log
            .body
            .split_inclusive('\n')
            .take_while(|line| fences.feed(line.trim_end()) || !is_later(line.trim_end()))
            .map(str::len)
            .sum();
        let (above, below) = log.body.split_at(log.body[..at].strip_suffix("\n\n").map_or(at, |_| at - 1));
        Folder(self.workspace).write_with(path, false, |out| {
            out.write_all([log.header.as_str(), above, &insert.opening()].concat().as_bytes())?;
            (insert.fill)(out)?;
            Ok(out.write_all((insert.closing() + below).as_bytes())?)
        })?;
        Ok(log)
    }
}
