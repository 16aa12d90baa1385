//! Which commits a conversation made. Being recent is not enough: the commit must be one that it ran
//! itself, or the first to take in a file that it edited, in the worktree where it did so.

use std::collections::{BTreeSet, HashMap};

use super::ledger::{CommitCall, Edit, Key, Ledger, key};
use super::sources::Worktrees;
use crate::base::error::Result;
use crate::base::time::Time;
use crate::capture::trail::Trail;
use crate::git::Commit;
use crate::log::scan;
use crate::log::types::Types;
use crate::workspace::Workspace;

/// An edit that stays uncommitted for longer was probably thrown away.
pub const REACH_SECONDS: i64 = 7 * 86_400;
/// How long a `git commit` whose end is not yet on record may take.
const COMMIT_SECONDS: i64 = 120;

struct Made {
    id: String,
    time: i64,
    /// Its place in the reflog, which orders the commits of one second.
    order: usize,
    files: BTreeSet<String>,
}

/// The commits made in each worktree since some time, oldest first.
pub struct History<'a> {
    workspace: &'a Workspace,
    worktrees: &'a Worktrees,
    since: Time,
    made: HashMap<Key, Vec<Made>>,
    trail: Trail,
}

impl<'a> History<'a> {
    pub fn new(workspace: &'a Workspace, worktrees: &'a Worktrees) -> Result<Self> {
        Ok(Self { workspace, worktrees, since: Time::MAX_UTC, made: HashMap::new(), trail: Trail::whole(workspace)? })
    }

    /// From each worktree's reflog, which knows what was made there and what only arrived.
    fn reach_back(&mut self, since: Time) {
        if since >= self.since {
            return;
        }
        self.since = since - chrono::TimeDelta::days(7);
        for root in self.worktrees.roots.iter().filter(|root| root.is_dir()) {
            let mut git = self.workspace.repo.git_in(root, ["log", "--walk-reflogs", "--grep-reflog=^commit", "-z"]);
            git.args([
                "--name-only",
                "--no-renames",
                "--no-relative",
                "--no-show-signature",
                "--format=%x01%H %ct",
                &format!("--since={}", crate::base::time::format(self.since)),
                "HEAD",
                "--",
            ]);
            let made = |(order, record): (usize, &str)| {
                let mut parts = record.split('\0').map(|part| part.trim_start_matches('\n'));
                let (id, time) = parts.next()?.split_once(' ')?;
                Some(Made {
                    id: id.to_owned(),
                    time: time.parse().ok()?,
                    order,
                    files: parts.map(str::to_owned).collect(),
                })
            };
            // An unborn branch has no reflog.
            self.made.insert(
                key(&root.to_string_lossy()),
                git.text().unwrap_or_default().rsplit('\x01').enumerate().filter_map(made).collect(),
            );
        }
    }

    fn between(&self, worktree: Option<Key>, from: i64, to: i64) -> impl Iterator<Item = &Made> {
        let made = worktree.and_then(|worktree| self.made.get(&worktree));
        made.into_iter().flatten().filter(move |made| (from..=to).contains(&made.time))
    }

    /// The first commit of each file after the edit.
    fn taking_in(&self, edit: &Edit) -> Vec<&Made> {
        let Some(time) = edit.time.map(|time| time.timestamp()) else { return Vec::new() };
        let first =
            |file| self.between(edit.worktree, time, time + REACH_SECONDS).find(|made| made.files.contains(file));
        edit.files.iter().filter_map(first).collect()
    }

    /// What the call printed; and if that is not all of its commits, those made while it ran.
    fn made_by(&self, call: &CommitCall) -> Vec<&Made> {
        let is_printed = |made: &&Made| call.printed.iter().any(|short| made.id.starts_with(short));
        let mut found: Vec<_> = self.made.values().flatten().filter(is_printed).collect();
        if call.printed.len() < call.worktrees.len() {
            let start = call.start.timestamp();
            let end = call.end.map_or(start + COMMIT_SECONDS, |end| end.timestamp());
            for worktree in call.worktrees.iter().collect::<BTreeSet<_>>() {
                let count = call.worktrees.iter().filter(|own| *own == worktree).count();
                found.extend(self.between(*worktree, start, end).take(count));
            }
        }
        found
    }

    /// Adds newly found commits to the ledger, with the branch and issues of their sessions.
    pub fn link(&mut self, ledger: &mut Ledger, types: &Types) {
        let Some((start, _)) = ledger.span.filter(|_| !ledger.edits.is_empty() || !ledger.commit_calls.is_empty())
        else {
            return;
        };
        self.reach_back(start);
        let by_edit = ledger.edits.values().flat_map(|edit| self.taking_in(edit));
        let by_call = ledger.commit_calls.values().flat_map(|call| self.made_by(call));
        let found: BTreeSet<_> = by_edit.chain(by_call).map(|made| (made.time, made.order, &made.id)).collect();
        for (.., id) in found {
            if !ledger.made.contains(id) {
                ledger.made.push(id.clone());
            }
            // Each time, because a commit may be found before its hook has written the session.
            for session in self
                .trail
                .logs_of(id)
                .iter()
                .filter_map(|path| scan::one(&self.workspace.log_dir, path, types, &mut |_| {}).ok().flatten())
            {
                ledger.issues.extend(session.issue_number.filter(|issue| !ledger.issues.contains(issue)));
                ledger.branches.extend(session.branch.filter(|branch| !ledger.branches.contains(branch)));
            }
        }
    }

    /// The ledger's commits as they are called now: one that was rewritten gives way to its successor.
    pub fn current(&self, ledger: &Ledger) -> Result<Vec<Commit>> {
        let lines: Vec<_> = ledger.made.iter().map(|id| (id, self.trail.related([id.clone()].into(), true))).collect();
        let all: Vec<_> = lines.iter().flat_map(|(_, line)| line).map(String::as_str).collect();
        if all.is_empty() {
            return Ok(Vec::new());
        }
        let repo = &self.workspace.repo;
        let abandoned = repo.commits(&[&all[..], &["--not", "--branches", "--remotes", "HEAD"]].concat())?;
        let mut ids = Vec::new();
        for (first, line) in &lines {
            let is_live = |id: &&String| !abandoned.iter().any(|commit| commit.id == **id);
            let id = [*first].into_iter().chain(line).find(is_live).unwrap_or(first).as_str();
            ids.extend((!ids.contains(&id)).then_some(id));
        }
        repo.commits(&[&["--no-walk=unsorted"], &ids[..]].concat())
    }
}
