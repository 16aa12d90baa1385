//! What the reflogs say of HEAD's and a branch's recent past.

use super::Repo;
use crate::base::error::Result;
use crate::base::fs;

/// Every commit's hook reads this many of its branch's entries.
const RECENT: usize = 100;

/// A branch since it was last created or reset, as far as its reflog's recent part shows.
#[derive(Default)]
pub struct BranchPast {
    /// The commits that it has been moved to, which leaves out the one that it started from.
    pub tips: Vec<String>,
    /// Newest first.
    pub former_names: Vec<String>,
    /// Whether `tips` goes back to its start.
    pub is_whole: bool,
}

impl Repo {
    /// Newest first: each commit, and why the ref moved there.
    fn reflog(&self, name: &str, count: usize) -> Result<Vec<(String, String)>> {
        let entry = |(id, action): (&str, &str)| (id.to_owned(), action.to_owned());
        if self.has_reftable() {
            let mut git =
                self.git(["log", "--walk-reflogs", "--no-show-signature", "--ignore-missing", "--format=%H %gs"]);
            git.args([&format!("--max-count={count}"), name, "--"]);
            return Ok(git.text()?.lines().filter_map(|line| line.split_once(' ')).map(entry).collect());
        }
        // git2 would parse the whole reflog. A line is some 160 bytes, and one subject may be long.
        let dir = if name == "HEAD" { &self.git_dir } else { &self.common_dir };
        let tail = fs::read_tail(&dir.join("logs").join(name), (count as u64 * 164).max(4096))?;
        let parts = |line| Some((str::split(line, ' ').nth(1)?, str::split_once(line, '\t').unwrap_or_default().1));
        Ok(tail.lines().rev().filter_map(parts).take(count).map(entry).collect())
    }

    /// Why HEAD last moved: `commit (amend): subject`.
    pub fn last_head_action(&self) -> Result<String> {
        Ok(self.reflog("HEAD", 1)?.into_iter().next().unwrap_or_default().1)
    }

    pub fn branch_past(&self, branch: &str) -> Result<BranchPast> {
        let mut past = BranchPast::default();
        for (id, action) in self.reflog(&format!("refs/heads/{branch}"), RECENT)? {
            let renamed = action.strip_prefix("Branch: renamed refs/heads/").and_then(|rest| rest.split(' ').next());
            past.former_names.extend(renamed.map(str::to_owned));
            if ["branch: Created from", "branch: Reset to"].iter().any(|start| action.starts_with(start)) {
                past.is_whole = true;
                break;
            }
            past.tips.push(id);
        }
        Ok(past)
    }
}
