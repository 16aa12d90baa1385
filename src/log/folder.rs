//! The log folder, and its spare copy.
//!
//! The folder is ignored by git, so `git clean -fdx` and `git stash -a` delete it. Each file
//! therefore has a second name, a hard link under `.git`, which costs no space and is put in place
//! first. Only retention and `purge` remove that name.

use std::fs::File;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::SIZE_LIMIT;
use super::stash::Stash;
use crate::base::error::{Context, Error, Result};
use crate::base::fs::{self, Staged};
use crate::base::hash::Hashing;
use crate::base::lock::Lock;
use crate::base::{failpoint, path};
use crate::workspace::Workspace;

const SUPERSEDED_DIR: &str = "superseded";
const IGNORE_NOTE: &str = "# Logs stay out of commits. Written by git-logs.\n";

#[derive(Clone, Copy)]
pub struct Folder<'a>(pub &'a Workspace);

impl Folder<'_> {
    pub fn spare_dir(self) -> PathBuf {
        self.0.state("spare")
    }

    pub fn locate(self, log_path: &str) -> Result<PathBuf> {
        path::confine(&self.0.log_dir, log_path)
    }

    fn spare(self, log_path: &str) -> Result<PathBuf> {
        path::check_relative(log_path)?;
        Ok(self.spare_dir().join(log_path))
    }

    /// Held around every read-change-write of a log, and only that long.
    pub fn lock(self) -> Result<Lock> {
        Lock::wait(&self.0.state("logs.lock"))
    }

    /// As [`Folder::lock`], for a hook, which must not wait on a process that is stuck.
    pub fn lock_briefly(self) -> Result<Option<Lock>> {
        Lock::within(&self.0.state("logs.lock"), Duration::from_secs(1))
    }

    /// Where the file is: in the folder, or else only as its spare copy.
    pub fn find(self, log_path: &str) -> Result<Option<PathBuf>> {
        let (log, spare) = (self.locate(log_path)?, self.spare(log_path)?);
        let is_current = log.is_file() && !Stash(self.0).is_outdated(&log, &spare);
        Ok(if is_current { Some(log) } else { Some(spare).filter(|spare| spare.is_file()) })
    }

    pub fn read(self, log_path: &str) -> Result<Option<Vec<u8>>> {
        self.find(log_path)?.map_or(Ok(None), |path| fs::read(&path, SIZE_LIMIT))
    }

    pub fn write(self, log_path: &str, parts: &[&[u8]]) -> Result<()> {
        self.write_with(log_path, false, |out| Ok(parts.iter().try_for_each(|part| out.write_all(part))?))
    }

    pub fn write_with(
        self,
        log_path: &str,
        durable: bool,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        let (target, spare) = (self.locate(log_path)?, self.spare(log_path)?);
        let write = || {
            let staged = Staged::write(fs::parent(&spare), fill)?;
            if durable {
                staged.sync()?;
            }
            let stash = Stash(self.0);
            stash.before_linking(&target, &spare)?;
            if stash.has_folder() {
                return stash.note_aside(staged.path()).and_then(|()| staged.replace(&spare));
            }
            let visible = self.prepare().and_then(|()| Staged::link(staged.path(), fs::parent(&target)));
            // If only the folder is unwritable, the spare copy still holds the log.
            staged.replace(&spare)?;
            failpoint::reach("spare-written")?;
            visible?.replace(&target)
        };
        write().doing("write", &target)
    }

    /// Keeps the log's present version, which is about to be replaced, until the next
    /// [`Folder::forget_superseded`]. Freeing a file waits for the disk, and a hook must not.
    pub fn supersede(self, log_path: &str) {
        let (spare, dir) = (self.spare_dir().join(log_path), self.0.state(SUPERSEDED_DIR));
        if spare.exists() {
            let _ = fs::in_dir(&dir, || std::fs::hard_link(&spare, dir.join(crate::base::hash::random_name())));
        }
    }

    pub fn forget_superseded(self) {
        let _ = std::fs::remove_dir_all(self.0.state(SUPERSEDED_DIR));
    }

    /// Makes sure that git ignores the folder before anything is put in it.
    pub fn prepare(self) -> Result<()> {
        let ignore = self.0.log_dir.join(".gitignore");
        let is_new = ignore.symlink_metadata().is_err();
        if is_new {
            // In a folder that has the user's own files, only ours are hidden.
            let shared = self.0.log_dir.exists()
                && !self.0.repo.tracked(&self.0.root, &self.0.config.storage.local_path).unwrap_or_default().is_empty();
            let types: String =
                super::types::Types::new(self.0).names().map(|name| format!("/{name}/\n/{name}s/\n")).collect();
            let patterns = if shared {
                format!("/.gitignore\n/.archive-index.json\n/.git-logs-tmp-*\n{types}")
            } else {
                "*\n".into()
            };
            // Not staged: a temporary name would show in `git status` for a moment.
            fs::in_dir(&self.0.log_dir, || std::fs::write(&ignore, format!("{IGNORE_NOTE}{patterns}")))?;
        }
        // No log should go unwritten for want of it.
        Stash(self.0).pin(is_new).or(Ok(()))
    }

    /// Gives a spare copy its name in the folder again, unless that name is taken.
    pub fn bring_back(self, log_path: &str) -> Result<bool> {
        let (target, spare) = (self.locate(log_path)?, self.spare(log_path)?);
        Stash(self.0).before_linking(&target, &spare)?;
        let link = || Staged::link(&spare, fs::parent(&target))?.create(&target);
        self.prepare().and_then(|()| link()).doing("restore", &target)
    }

    /// The logs that an editor or a stash has replaced in the folder since their spare copy was made.
    pub fn unlinked(self) -> Vec<String> {
        let mut paths = self.spares();
        paths.retain(|path| {
            let (log, spare) = (self.0.log_dir.join(path), self.spare_dir().join(path));
            let (Ok(own), Ok(other)) = (log.symlink_metadata(), spare.metadata()) else { return false };
            own.is_file()
                && !fs::same_file(&own, &other)
                && (own.modified().ok() >= other.modified().ok() || Stash(self.0).is_outdated(&log, &spare))
        });
        paths
    }

    /// Makes the two names one file again: the folder's, unless an old stash put it there.
    pub fn relink(self, log_path: &str) -> Result<()> {
        let (log, spare, stash) = (self.locate(log_path)?, self.spare(log_path)?, Stash(self.0));
        let (from, to) = if stash.is_outdated(&log, &spare) { (&spare, &log) } else { (&log, &spare) };
        stash.before_linking(&log, &spare)?;
        Staged::link(from, fs::parent(to)).and_then(|staged| staged.replace(to)).doing("write", to)
    }

    /// Removes the log if it is still, byte for byte, the one with this hash. Gives the file,
    /// still open: closing it frees its space, which waits for the disk and needs no lock.
    pub fn remove_if_unchanged(self, log_path: &str, sha256: &str) -> Result<Option<File>> {
        let target = self.locate(log_path)?;
        let _lock = self.lock()?;
        let Some(mut file) = fs::optional(File::open(&target)).doing("read", &target)? else { return Ok(None) };
        let (hash, size) = Hashing::new(&file).finish().doing("read", &target)?;
        if hash != sha256 {
            return Ok(None);
        }
        failpoint::reach("before-remove")?;
        self.erase(log_path)?;
        // A program that takes no lock may have added lines between the hash and the removal.
        if file.metadata().doing("read", &target)?.len() != size {
            file.rewind()?;
            self.write_with(log_path, true, |out| std::io::copy(&mut file, out).map(drop).map_err(Error::from))?;
            return Ok(None);
        }
        Ok(Some(file))
    }

    /// The spare copy goes first, so that a kill in between cannot make the log look lost.
    pub fn erase(self, log_path: &str) -> Result<()> {
        fs::remove(&self.spare(log_path)?)?;
        failpoint::reach("spare-removed")?;
        fs::remove(&self.locate(log_path)?).map(drop)
    }

    /// Removes the temporary files of killed writers. The caller holds this lock and the archive's.
    pub fn sweep(self) {
        self.forget_superseded();
        let files = [&self.0.log_dir, &self.spare_dir()].map(walkdir::WalkDir::new).into_iter().flatten().flatten();
        for file in files.filter(|file| file.file_name().to_str().is_some_and(fs::is_staged)) {
            let _ = std::fs::remove_file(file.path());
        }
    }

    /// The logs that are gone from the folder but not from the spare copy.
    pub fn missing(self) -> Vec<String> {
        self.missing_among(self.spares(), [])
    }

    pub fn spares(self) -> Vec<String> {
        markdown_files(&self.spare_dir(), &mut |_| {})
    }

    /// Both lists are sorted. What is known to be `present` is not looked for.
    pub fn missing_among<'p>(self, mut spares: Vec<String>, present: impl IntoIterator<Item = &'p str>) -> Vec<String> {
        let mut present = present.into_iter().peekable();
        spares.retain(|path| {
            while present.next_if(|own| *own < path.as_str()).is_some() {}
            present.peek() != Some(&path.as_str()) && self.0.log_dir.join(path).symlink_metadata().is_err()
        });
        spares
    }

    /// Where the log with this id is, in any letter case and any layout.
    pub fn path_of(self, log_id: &str) -> Option<String> {
        let named = |path: &String| super::info::id_of(path).eq_ignore_ascii_case(log_id);
        [self.0.log_dir.clone(), self.spare_dir()]
            .iter()
            .find_map(|dir| markdown_files(dir, &mut |_| {}).into_iter().find(named))
    }
}

/// The Markdown files below `dir`, as sorted relative paths. Links and hidden names are passed over.
pub fn markdown_files(dir: &Path, warn: &mut dyn FnMut(String)) -> Vec<String> {
    let (mut files, mut pending) = (Vec::new(), vec![String::new()]);
    while let Some(prefix) = pending.pop() {
        let entries = fs::optional(std::fs::read_dir(dir.join(&prefix))).doing("read", &dir.join(&prefix));
        for entry in entries.map_err(|error| warn(error.with_fix())).into_iter().flatten().flatten().flatten() {
            let (Ok(name), Ok(kind)) = (entry.file_name().into_string(), entry.file_type()) else { continue };
            if name.starts_with('.') {
                continue;
            } else if kind.is_dir() {
                pending.push(format!("{prefix}{name}/"));
            } else if kind.is_file() && super::info::is_markdown(&name) {
                files.push(format!("{prefix}{name}"));
            }
        }
    }
    files.sort_unstable();
    files
}
