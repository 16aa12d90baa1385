//! `restore`: picks the logs, and has the archive bring them back.

use serde_json::json;

use crate::archive::Archive;
use crate::archive::restore::Restoration;
use crate::base::error::{Error, Result};
use crate::base::issue::Issue;
use crate::base::progress::Progress;
use crate::log::journal;
use crate::log::stash::Stash;
use crate::query::catalog::Catalog;
use crate::workspace::Workspace;

pub struct Restored {
    pub logs: Restoration,
    /// Why the store could not be asked. What has a spare copy is restored all the same.
    pub unreachable: Option<Error>,
    pub is_complete: bool,
}

/// With no ids and no issue, the logs that git deleted from the folder.
pub fn restore(
    workspace: &Workspace,
    ids: &[String],
    issue: Option<&Issue>,
    dry_run: bool,
    progress: &dyn Progress,
) -> Result<Restored> {
    let (mut archive, named) = (Archive::open(workspace, dry_run)?, issue.is_some() || !ids.is_empty());
    let unreachable = named.then(|| archive.catch_up().err()).flatten();
    let mut catalog = Catalog::with(archive)?;
    let wanted = match issue {
        Some(issue) => catalog.of_issue(issue).into_iter().map(|row| row.log.clone()).collect(),
        None if named => {
            let logs = ids.iter().map(|id| Ok(catalog.require(id)?.log.clone())).collect::<Result<_>>();
            logs.map_err(|error| unreachable.clone().unwrap_or(error))?
        }
        None => std::mem::take(&mut catalog.missing),
    };
    let archive = catalog.archive.as_mut().ok_or_else(|| Error::new("the archive is not open"))?;
    let logs = archive.restore(&wanted, dry_run, progress)?;
    let is_complete = logs.failed.is_empty() && unreachable.is_none() && (archive.refused.is_empty() || !named);
    if !dry_run {
        Stash(workspace).settle()?;
        let details = json!({"issue_number": issue, "restored": logs.restored.len(), "failed": logs.failed.len()});
        journal::record(workspace, "restore", if is_complete { "success" } else { "partial" }, details);
    }
    Ok(Restored { logs, unreachable, is_complete })
}
