//! The logs behind a commit, or behind a line of a file.

use std::collections::BTreeSet;

use super::catalog::{Catalog, Row};
use crate::base::error::{Error, Result};
use crate::capture::rewrite;
use crate::capture::trail::Trail;
use crate::git::Commit;
use crate::workspace::Workspace;

/// The commit that `REV` names, or that last changed `FILE:LINE`.
pub fn resolve(workspace: &Workspace, target: &str) -> Result<Commit> {
    let line = target.rsplit_once(':').filter(|(file, line)| !file.is_empty() && line.parse::<u32>().is_ok());
    let revision = match line {
        Some((file, line)) => blame(workspace, file, line)?,
        None => target.to_owned(),
    };
    workspace.repo.commit(&revision).ok().flatten().ok_or_else(|| {
        Error::new(format!("{target:?} is neither a commit nor FILE:LINE"))
            .hint("name one that `git log` shows, or a line, as in src/main.rs:42")
    })
}

fn blame(workspace: &Workspace, file: &str, line: &str) -> Result<String> {
    let output = workspace
        .repo
        .git(["blame", "--porcelain", "-L", &format!("{line},{line}"), "--"])
        .arg(workspace.typed(file))
        .output()?;
    match String::from_utf8_lossy(&output.stdout).split(' ').next().filter(|_| output.success) {
        Some(id) if id.bytes().all(|digit| digit == b'0') => {
            Err(Error::new(format!("line {line} of {file} is not committed yet"))
                .hint("commit it, or ask about another line"))
        }
        Some(id) => Ok(id.to_owned()),
        None => Err(Error::new(format!("could not find {file}:{line}: {}", output.complaint()))
            .hint("name a tracked file and one of its lines")),
    }
}

/// Oldest first: the logs that list the commit, what it was made from, or what it became.
pub fn logs_of<'a>(catalog: &'a Catalog, commit: &Commit) -> Result<Vec<Row<'a>>> {
    let trail = Trail::whole(catalog.workspace)?;
    let named: BTreeSet<_> = rewrite::named_in(&commit.message).into_iter().chain([commit.id.clone()]).collect();
    let ids = trail.related(named, false);
    let paths: BTreeSet<_> = ids.iter().flat_map(|id| trail.logs_of(id)).collect();
    let lists = |listed: &String| {
        listed.len() >= 7
            && ids.range(listed.to_ascii_lowercase()..).next().is_some_and(|id| {
                id.as_bytes().get(..listed.len()).is_some_and(|start| start.eq_ignore_ascii_case(listed.as_bytes()))
            })
    };
    let merged = |row: &Row| {
        let versions = catalog.archive.iter().flat_map(|archive| archive.index.versions(&row.log.path));
        row.archived && versions.filter_map(|entry| entry.merge_commit.as_ref()).any(|merge| ids.contains(merge))
    };
    let mut rows = catalog.rows();
    rows.retain(|row| paths.contains(&row.log.path) || row.log.commits.iter().any(lists) || merged(row));
    rows.sort_by_key(|row| (row.log.date, &row.log.path));
    Ok(rows)
}
