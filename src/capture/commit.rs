//! Records a commit in its branch's session.

use chrono::DateTime;
use serde_json::{Value, json};

use super::session::{self, Current, Sessions};
use super::{branch, trail};
use crate::base::error::Result;
use crate::base::text;
use crate::git::{Commit, FileChange};
use crate::log::folder::Folder;
use crate::workspace::Workspace;

/// More files than this are counted, not listed.
const LISTED_FILES: usize = 100;

/// The caller holds the folder's lock. Recording a commit twice changes nothing.
pub fn record(workspace: &Workspace, branch: Option<&str>, commit: &Commit, changes: &[FileChange]) -> Result<()> {
    let sessions = Sessions::new(workspace)?;
    let current = sessions.current(branch)?;
    let mut commits = if let Current::Open(session) = &current { session.commits() } else { Vec::new() };
    if commits.contains(&commit.id) {
        return Ok(());
    }
    commits.push(commit.id.clone());
    if let Current::Open(session) = &current {
        Folder(workspace).supersede(&session::path(&session.log_id));
    }
    // An issue that `start` named stands, whatever the branch is called.
    let named = branch::issue_of(workspace, branch)?.is_some();
    let settled =
        named && matches!(&current, Current::Open(session) | Current::After(session) if !session.issues().is_empty());
    let issues = if settled { Vec::new() } else { branch::issues_of(workspace, branch, [commit.message.as_str()])? };
    let subject = subject(workspace, commit)?;
    let written = sessions.add(
        branch,
        &current,
        &subject,
        issues,
        json!({"commits": commits, "changes": [describe(commit, &subject, changes)]}),
    )?;
    trail::note_logged(workspace, commit, written.log_path().unwrap_or_default())
}

/// Redacted before it is cut, so that no half of a secret is left.
pub(super) fn subject(workspace: &Workspace, commit: &Commit) -> Result<String> {
    let subject = text::clip(&workspace.redactor()?.redact(commit.subject()), 300);
    Ok(if subject.is_empty() { "(no message)".into() } else { subject })
}

fn describe(commit: &Commit, subject: &str, changes: &[FileChange]) -> Value {
    let lines = |(added, deleted)| format!("+{added} -{deleted}");
    let total =
        changes.iter().filter_map(|change| change.lines).fold((0, 0), |sum, lines| (sum.0 + lines.0, sum.1 + lines.1));
    let files = changes
        .iter()
        .take(LISTED_FILES)
        .map(|change| json!({"path": change.path, "lines": change.lines.map_or("(not counted)".into(), lines)}));
    json!({
        "id": commit.short_id(),
        "subject": subject,
        "author": commit.author,
        "time": DateTime::from_timestamp(commit.author_time, 0).map(|time| time.format("%Y-%m-%d %H:%M UTC").to_string()),
        "totals": format!("{}, {}", text::count(changes.len(), "file"), lines(total)),
        "files": files.collect::<Vec<_>>(),
        "more": changes.len().checked_sub(LISTED_FILES).filter(|more| *more > 0),
    })
}
