//! Brings logs back into the folder: from their spare copies, or else from the archive.

use std::io::{self, Seek};

use serde::Serialize;

use super::report::Failed;
use super::{Archive, in_parallel, pack};
use crate::base::error::{Error, Result};
use crate::base::progress::Progress;
use crate::log::folder::Folder;
use crate::log::info::LogInfo;

#[derive(Default, Serialize)]
pub struct Restoration {
    pub restored: Vec<String>,
    /// In the folder already, and left as they are.
    pub present: Vec<String>,
    pub failed: Vec<Failed>,
    pub dry_run: bool,
}

impl Archive<'_> {
    pub fn restore(&mut self, logs: &[LogInfo], dry_run: bool, progress: &dyn Progress) -> Result<Restoration> {
        let mut restoration = Restoration { dry_run, ..Restoration::default() };
        progress.start("Restoring", logs.len());
        let results = in_parallel(logs, |log| self.restore_one(log, dry_run).inspect(|_| progress.step()));
        let now = self.workspace.now();
        for (log, result) in logs.iter().zip(results) {
            match result {
                Ok(true) => {
                    self.index.note(&log.path, |entry| (entry.local_deleted_at, entry.restored_at) = (None, Some(now)));
                    restoration.restored.push(log.log_id.clone());
                }
                Ok(false) => restoration.present.push(log.log_id.clone()),
                Err(error) => restoration.failed.push(Failed::new(log, error)),
            }
        }
        if !restoration.restored.is_empty() && !self.index.entries.is_empty() {
            self.index.touch();
        }
        self.save()?;
        Ok(restoration)
    }

    /// Never replaces a file: what is in the folder may be newer than any copy.
    fn restore_one(&self, log: &LogInfo, dry_run: bool) -> Result<bool> {
        let folder = Folder(self.workspace);
        if folder.locate(&log.path)?.exists() {
            return Ok(false);
        } else if dry_run {
            return Ok(true);
        } else if folder.find(&log.path)?.is_some() {
            return folder.bring_back(&log.path);
        }
        let entry = self.index.versions(&log.path).last().ok_or_else(|| {
            Error::new("it is only on the shared refs").hint(format!("to read it: git logs show {}", log.log_id))
        })?;
        let mut checked = pack::spool(self.workspace);
        self.read_into(entry, &mut checked)?;
        checked.rewind()?;
        let _lock = folder.lock()?;
        if folder.find(&log.path)?.is_some() {
            return Ok(false);
        }
        // Asked for by name, so it goes in the folder even if a stash has taken that.
        folder.prepare()?;
        folder.write_with(&log.path, false, |out| io::copy(&mut checked, out).map(drop).map_err(Error::from))?;
        Ok(true)
    }
}
