//! `git stash -a` takes the log folder, and `git stash pop` puts it back as it was then.
//!
//! The pop fails if any of its files exists, so until then logs go to the spare copy alone. What it
//! brings back looks like a fresh edit. So a hard link to the folder's `.gitignore` shows whether git
//! has made the folder anew, and a file notes the hash of each `old` version that a stash may hold,
//! and of each version that was written `aside`.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::folder::Folder;
use crate::base::error::{Context, Result};
use crate::base::fs::{self, Staged};
use crate::base::hash::{self, Hashing};
use crate::workspace::Workspace;

const NOTES_FILE: &str = "stashed-v1.txt";
const EDITED: &str = ".md.edited-";
const PIN_FILE: &str = "folder-ignore";
/// Some stashes are never popped, and logs must not stay out of sight for ever.
const AWAITED_SECONDS: i64 = 86_400;

#[derive(Clone, Copy)]
pub struct Stash<'a>(pub &'a Workspace);

/// How a file in the folder stands to its spare copy.
#[derive(PartialEq)]
enum Standing {
    Current,
    Outdated,
    /// Edited by hand, but without what was written aside.
    Diverged,
}

/// The id of the log that a file with this name is a set-aside edit of.
pub fn edited_id(name: &str) -> Option<&str> {
    name.rsplit_once(EDITED).map(|(id, _)| id)
}

fn sha256(file: &Path) -> Option<String> {
    Some(Hashing::new(File::open(file).ok()?).finish().ok()?.0)
}

/// `None` if either is missing.
fn are_linked(one: &Path, other: &Path) -> Option<bool> {
    Some(fs::same_file(&one.metadata().ok()?, &other.metadata().ok()?))
}

impl Stash<'_> {
    fn notes(self) -> PathBuf {
        self.0.state(NOTES_FILE)
    }

    fn ignore_file(self) -> PathBuf {
        self.0.log_dir.join(".gitignore")
    }

    /// When each stash that has the folder was made.
    fn times(self) -> Vec<i64> {
        let stashes = self.0.repo.stashes_with(&format!("{}/.gitignore", self.0.config.storage.local_path));
        stashes.unwrap_or_default().iter().map(|stash| stash.time).collect()
    }

    /// Whether the folder is gone, and a pop is expected to bring it back.
    pub(super) fn has_folder(self) -> bool {
        let is_recent = |made: &i64| self.0.now().timestamp() - made < AWAITED_SECONDS;
        !self.0.is_ci && !self.ignore_file().exists() && self.times().iter().any(is_recent)
    }

    /// The command that brings missing logs back.
    pub fn remedy(self) -> &'static str {
        if self.has_folder() { "git stash pop, then git logs restore" } else { "git logs restore" }
    }

    /// Takes the folder for our own, if it is `new` or nothing is known of it.
    pub(super) fn pin(self, new: bool) -> Result<()> {
        let pin = self.0.state(PIN_FILE);
        if new || !pin.exists() { Staged::link(&self.ignore_file(), &self.0.state_dir)?.replace(&pin) } else { Ok(()) }
    }

    fn was_popped(self) -> bool {
        are_linked(&self.ignore_file(), &self.0.state(PIN_FILE)) == Some(false)
    }

    fn standing(self, log: &Path, spare: &Path) -> Standing {
        if !self.notes().exists() || !self.was_popped() || are_linked(log, spare) != Some(false) {
            return Standing::Current;
        }
        // A pop unlinks every log, and the notes have a line for each: few differ, so compare first.
        let (Some(own), Some(other)) = (sha256(log), sha256(spare)) else { return Standing::Current };
        if own == other {
            return Standing::Current;
        }
        let notes = fs::read_tail(&self.notes(), u64::MAX).unwrap_or_default();
        if notes.contains(&format!("old {own}")) {
            Standing::Outdated
        } else if notes.contains(&format!("aside {other}")) {
            Standing::Diverged
        } else {
            Standing::Current
        }
    }

    /// Whether the spare copy has what the file in the folder lacks.
    pub(super) fn is_outdated(self, log: &Path, spare: &Path) -> bool {
        self.standing(log, spare) != Standing::Current
    }

    /// Called before the two names are linked again, which hides that git took one of them.
    pub(super) fn before_linking(self, log: &Path, spare: &Path) -> Result<()> {
        if are_linked(log, spare) == Some(true) {
            return Ok(());
        }
        if self.standing(log, spare) == Standing::Diverged {
            let kept = log.with_extension(format!("{}{}", &EDITED[1..], hash::random_name()));
            std::fs::copy(log, &kept).doing("write", &kept)?;
            self.0.warn(format!("a log grew while your edit of it was stashed; your version is {}", kept.display()));
        }
        if self.0.repo.may_have_stash() { self.note("old", spare) } else { Ok(()) }
    }

    fn note(self, kind: &str, file: &Path) -> Result<()> {
        sha256(file).map_or(Ok(()), |hash| fs::append(&self.notes(), format!("{kind} {hash}\n")))
    }

    pub(super) fn note_aside(self, version: &Path) -> Result<()> {
        self.0.warn("the log folder is in a stash; to see new logs: git stash pop, then git logs restore");
        self.note("aside", version)
    }

    /// After a pop, puts what was written meanwhile in the folder.
    pub fn settle(self) -> Result<()> {
        if !(self.notes().exists() || self.was_popped()) || self.has_folder() {
            return Ok(());
        }
        let folder = Folder(self.0);
        let _lock = folder.lock()?;
        folder.unlinked().iter().try_for_each(|path| folder.relink(path))?;
        folder.missing().iter().try_for_each(|path| folder.bring_back(path).map(drop))?;
        folder.prepare()?;
        self.pin(true)?;
        if self.times().is_empty() { fs::remove(&self.notes()).map(drop) } else { Ok(()) }
    }
}
