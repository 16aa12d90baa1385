//! Follows commits that are made from other commits: amend, rebase, cherry-pick and squash merge.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::session::Sessions;
use super::trail::{self, Trail};
use crate::base::error::Result;
use crate::base::{fs, hash, json};
use crate::git::{Commit, FileChange};
use crate::log::document::Document;
use crate::log::folder::Folder;
use crate::log::info;
use crate::log::writer::Draft;
use crate::workspace::Workspace;

/// In the worktree's own git folder, from `merge --squash` until the next commit.
const SQUASH_FILE: &str = "git-logs-squash.json";

#[derive(Serialize, Deserialize)]
struct Squash {
    head: String,
    commits: Vec<String>,
    /// Hashes of the staged paths, which tell the squash's commit from one made after giving it up.
    files: BTreeSet<String>,
}

pub fn is_commit_id(text: &str) -> bool {
    [40, 64].contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// The `OLD NEW` lines that git gives post-rewrite.
pub fn parse(input: &str) -> BTreeMap<String, String> {
    let pairs = input.lines().filter_map(|line| line.split(' ').next().zip(line.split(' ').nth(1)));
    pairs
        .filter(|(old, new)| is_commit_id(old) && is_commit_id(new) && old != new)
        .map(|(old, new)| (old.to_owned(), new.to_owned()))
        .collect()
}

/// Moves the local logs to the new ids. The caller holds the folder's lock.
pub fn follow(workspace: &Workspace, rewritten: &BTreeMap<String, String>) -> Result<()> {
    let (trail, sessions) = (Trail::recent(workspace)?, Sessions::new(workspace)?);
    let paths: BTreeSet<_> = rewritten.keys().flat_map(|old| trail.logs_of(old)).collect();
    for path in paths {
        let Some(Ok(log)) = Folder(workspace).read(&path)?.map(|bytes| Document::parse(&bytes)) else { continue };
        let before: Vec<_> = log
            .fields
            .get("commits")
            .and_then(Value::as_array)
            .into_iter()
            .flatten()
            .filter_map(Value::as_str)
            .collect();
        let (mut after, mut seen) = (Vec::new(), BTreeSet::new());
        after.extend(
            before.iter().map(|id| rewritten.get(*id).map_or(*id, String::as_str)).filter(|id| seen.insert(*id)),
        );
        if after != before {
            let mut draft = Draft::new(json!({"session_id": info::id_of(&path), "commits": after}));
            draft.old =
                Some(Document { body: with_new_ids(&log.body, rewritten, &before), fields: log.fields.clone() });
            sessions.writer.write(draft)?;
        }
    }
    Ok(())
}

/// Renames each commit's entry. An amended commit has been recorded afresh, so its old entry goes.
fn with_new_ids(body: &str, rewritten: &BTreeMap<String, String>, listed: &[&str]) -> String {
    let short: BTreeMap<_, _> = rewritten.iter().map(|(old, new)| (&old[..7], new.as_str())).collect();
    let (mut out, mut dropping) = (String::with_capacity(body.len()), false);
    for line in body.split_inclusive('\n') {
        let entry = line
            .strip_prefix("### ")
            .and_then(|rest| rest.split_once(' '))
            .and_then(|(id, rest)| Some((*short.get(id)?, rest)));
        // Only the lines that the template wrote go; anything a person added stays.
        let generated =
            line.trim().is_empty() || line.starts_with("- `") || line.starts_with("- and ") || line.contains(" UTC: ");
        dropping = entry.map_or(dropping && generated, |(new, _)| listed.contains(&new));
        match entry {
            _ if dropping => {}
            Some((new, rest)) => out.extend(["### ", &new[..7], " ", rest]),
            None => out.push_str(line),
        }
    }
    out
}

/// Remembers what `git merge --squash` has just staged.
pub fn begin_squash(workspace: &Workspace) -> Result<()> {
    let repo = &workspace.repo;
    let (Some(head), Some(message)) = (repo.commit("HEAD")?, fs::read(&repo.git_dir.join("SQUASH_MSG"), 64 << 20)?)
    else {
        return Ok(());
    };
    let files = repo
        .git(["diff", "--cached", "--name-only", "--no-renames", "-z"])
        .text()?
        .split_terminator('\0')
        .map(path_print)
        .collect();
    json::write_state(
        &repo.git_dir.join(SQUASH_FILE),
        &Squash { head: head.id, commits: named_in(&String::from_utf8_lossy(&message)), files },
    )
}

fn path_print(path: &str) -> String {
    hash::sha256(path)[..12].to_owned()
}

/// The commits that git's own squash and `cherry-pick -x` messages name.
pub fn named_in(message: &str) -> Vec<String> {
    let named = message
        .lines()
        .filter_map(|line| line.strip_prefix("commit ").or(line.strip_prefix("(cherry picked from commit ")));
    named.filter_map(|rest| rest.split([' ', ')']).next()).filter(|id| is_commit_id(id)).map(str::to_owned).collect()
}

/// Notes the commits that a new one was squashed or cherry-picked from.
pub fn note_sources(workspace: &Workspace, commit: &Commit, changes: &[FileChange]) -> Result<()> {
    let (repo, mut sources) = (&workspace.repo, Vec::new());
    if let Some(squash) = json::read_state::<Squash>(&repo.git_dir.join(SQUASH_FILE))? {
        if commit.parents.first() == Some(&squash.head)
            && changes.iter().any(|change| squash.files.contains(&path_print(&change.path)))
        {
            sources = squash.commits;
        }
        fs::remove(&repo.git_dir.join(SQUASH_FILE))?;
    }
    let action = repo.last_head_action()?;
    if action.starts_with("cherry-pick") || action.starts_with("commit (cherry-pick)") {
        // After a conflict git has already forgotten which commit it picked.
        match repo.commit("CHERRY_PICK_HEAD")? {
            Some(picked) => sources.push(picked.id),
            None => sources.extend(Trail::recent(workspace)?.originals_of(commit)),
        }
    }
    trail::note_became(workspace, sources.iter().map(|old| (old.as_str(), commit.id.as_str())))
}
