//! The untracked and ignored files that `git stash -a` keeps, in each stash's third parent.

use super::Repo;
use crate::base::error::Result;

pub struct Stashed {
    /// As in `stash@{1}`.
    pub name: String,
    pub time: i64,
    pub files: Vec<String>,
}

impl Repo {
    /// Costs no process, so it cannot tell for reftable.
    pub fn may_have_stash(&self) -> bool {
        self.common_dir.join("logs/refs/stash").exists() || self.has_reftable()
    }

    /// The stashes that have untracked files at or below `path`.
    pub fn stashes_with(&self, path: &str) -> Result<Vec<Stashed>> {
        if !self.may_have_stash() {
            return Ok(Vec::new());
        }
        let mut stashes = Vec::new();
        for line in self.git(["stash", "list", "--no-show-signature", "--format=%gd %at %P"]).text()?.lines() {
            let [name, time, _, _, untracked] = line.split(' ').collect::<Vec<_>>()[..] else { continue };
            let files =
                self.git(["--literal-pathspecs", "ls-tree", "-rz", "--name-only", untracked, "--", path]).text()?;
            let files: Vec<_> = files.split_terminator('\0').map(str::to_owned).collect();
            if !files.is_empty() {
                stashes.push(Stashed { name: name.to_owned(), time: time.parse().unwrap_or_default(), files });
            }
        }
        Ok(stashes)
    }
}
