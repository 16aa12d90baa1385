//! The untracked and ignored files that `git stash -a` keeps, in each stash's third parent.

use super::Repo;
use crate::base::error::Result;

impl Repo {
    /// Costs no process, so it cannot tell for reftable.
    pub fn may_have_stash(&self) -> bool {
        ["logs/refs/stash", "reftable"].iter().any(|name| self.common_dir.join(name).exists())
    }

    /// When the newest stash was made, if it has this untracked file.
    pub fn stashed_at(&self, path: &str) -> Option<i64> {
        let has_it =
            self.may_have_stash() && self.git(["cat-file", "-e", &format!("refs/stash^3:{path}")]).run().is_ok();
        Some(has_it.then(|| self.commit("refs/stash").ok())???.author_time)
    }

    /// Each stash's name, and its untracked files' commit if it has one.
    pub fn stashes(&self) -> Result<Vec<(String, Option<String>)>> {
        let list = self.git(["stash", "list", "--no-show-signature", "--format=%gd %P"]).text()?;
        let stash = |line: &str| Some((line.split(' ').next()?.to_owned(), line.split(' ').nth(3).map(str::to_owned)));
        Ok(list.lines().filter_map(stash).collect())
    }

    /// The names of the stashes that have an untracked file below `dir` that is `wanted`.
    pub fn stashes_with(&self, dir: &str, wanted: impl Fn(&str) -> bool) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for (name, untracked) in self.stashes()? {
            let Some(commit) = untracked else { continue };
            let files =
                self.git(["--literal-pathspecs", "ls-tree", "-rz", "--name-only", &commit, "--", dir]).text()?;
            names.extend(files.split_terminator('\0').any(&wanted).then_some(name));
        }
        Ok(names)
    }
}
