//! `git stash -a` takes the log folder, and `git stash pop` puts it back as it was then.
//!
//! The pop fails if any of its files exists, so until then logs go to the spare copy alone. What it
//! brings back looks like a fresh edit, so the hash of each version that a stash may hold is noted
//! before that version is replaced.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::folder::Folder;
use crate::base::error::Result;
use crate::base::fs;
use crate::base::hash::Hashing;
use crate::workspace::Workspace;

const FILE: &str = "stashed-v1.txt";
/// Some stashes are never popped, and logs must not stay out of sight for ever.
const AWAITED_SECONDS: i64 = 86_400;

#[derive(Clone, Copy)]
pub struct Stash<'a>(pub &'a Workspace);

fn sha256(file: &Path) -> Option<String> {
    Some(Hashing::new(File::open(file).ok()?).finish().ok()?.0)
}

fn are_linked(log: &Path, spare: &Path) -> bool {
    matches!((log.metadata(), spare.metadata()), (Ok(log), Ok(spare)) if fs::same_file(&log, &spare))
}

impl Stash<'_> {
    fn file(self) -> PathBuf {
        self.0.state(FILE)
    }

    /// Whether the folder is gone, and the next pop would bring it back.
    pub(super) fn has_folder(self) -> bool {
        let ignore = format!("{}/.gitignore", self.0.config.storage.local_path);
        let is_recent = |made| self.0.now().timestamp() - made < AWAITED_SECONDS;
        !self.0.is_ci
            && !self.0.log_dir.join(".gitignore").exists()
            && self.0.repo.stashed_at(&ignore).is_some_and(is_recent)
    }

    /// Called before the two names are linked again, which hides that git took one of them.
    pub(super) fn note(self, log: &Path, spare: &Path) -> Result<()> {
        if are_linked(log, spare) || !self.0.repo.may_have_stash() {
            return Ok(());
        }
        sha256(spare).map_or(Ok(()), |hash| fs::append(&self.file(), hash + "\n"))
    }

    /// Has [`Stash::settle`] look for logs that the pop will not bring.
    pub(super) fn note_kept_aside(self) -> Result<()> {
        self.0
            .warn("the log folder is in a stash; what is written meanwhile shows after the pop and: git logs restore");
        fs::append(&self.file(), "")
    }

    /// Whether the file in the folder is a version that has been replaced since it was stashed.
    pub(super) fn is_outdated(self, log: &Path, spare: &Path) -> bool {
        if !self.file().exists() || !spare.is_file() || are_linked(log, spare) {
            return false;
        }
        sha256(log).is_some_and(|hash| fs::read_tail(&self.file(), u64::MAX).is_ok_and(|noted| noted.contains(&hash)))
    }

    /// After a pop, puts what was written meanwhile in the folder.
    pub fn settle(self) -> Result<()> {
        if !self.file().exists() || self.has_folder() {
            return Ok(());
        }
        let folder = Folder(self.0);
        let _lock = folder.lock()?;
        folder.unlinked().iter().try_for_each(|path| folder.relink(path))?;
        folder.missing().iter().try_for_each(|path| folder.bring_back(path).map(drop))?;
        if self.0.repo.stashes()?.is_empty() { fs::remove(&self.file()).map(drop) } else { Ok(()) }
    }
}
