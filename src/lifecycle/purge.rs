//! `purge`: finds the logs that were named, erases them, and says where they may linger.

use std::collections::BTreeSet;

use serde_json::json;

use super::summary;
use crate::archive::shared::Shared;
use crate::archive::{Archive, facts, purge};
use crate::base::error::Result;
use crate::log::folder::Folder;
use crate::log::{info, journal};
use crate::query::catalog::Catalog;
use crate::workspace::Workspace;

pub struct Purged {
    pub ids: BTreeSet<String>,
    /// Stores that have a copy, and that this clone does not use.
    pub out_of_reach: BTreeSet<String>,
    /// The project's store, if this clone cannot tell whether it has a copy.
    pub unchecked: Option<String>,
    /// Paths below the log folder that are in the user's own commits.
    pub tracked: Vec<String>,
    pub stashes: Vec<String>,
    pub summaries: Vec<String>,
}

pub fn purge(workspace: &Workspace, names: &[String], dry_run: bool) -> Result<Purged> {
    let mut archive = Archive::open(workspace, dry_run)?;
    archive.catch_up()?;
    if let Some(mut shared) = Shared::open(workspace)? {
        shared.fetch()?;
    }
    let (pending, mut catalog) = (purge::pending(workspace)?, Catalog::with(archive)?);
    let ids = names.iter().map(|name| id_of(&catalog, &pending, name)).collect::<Result<BTreeSet<_>>>()?;
    let rows = catalog.rows().into_iter().filter(|row| ids.contains(&row.log.log_id));
    let issues: Vec<_> = rows.flat_map(|row| row.log.issues().cloned()).collect();
    let tracked =
        facts::gather(workspace)?.tracked.into_iter().filter(|path| ids.contains(info::id_of(path))).collect();
    let out_of_reach: BTreeSet<_> =
        catalog.archive.iter().flat_map(|archive| archive.unused_stores_with(&ids)).collect();
    let unchecked =
        catalog.archive.as_ref().and_then(Archive::unused_team_store).filter(|url| !out_of_reach.contains(url));
    if let (Some(archive), false) = (&mut catalog.archive, dry_run) {
        archive.purge(&ids)?;
        let outcome = if out_of_reach.is_empty() { "success" } else { "partial" };
        journal::record(workspace, "purge", outcome, json!({"purged": ids.len()}));
    }
    let summaries = summary::existing(workspace).unwrap_or_default().into_iter();
    let summaries = summaries.filter(|(issue, _)| issues.contains(issue)).map(|(_, path)| path).collect();
    let mut stashes = workspace.repo.stashes_with(&workspace.config.storage.local_path)?;
    stashes.retain(|stash| stash.files.iter().any(|path| ids.contains(info::id_of(path))));
    let stashes = stashes.into_iter().map(|stash| stash.name).collect();
    Ok(Purged { ids, out_of_reach, unchecked, tracked, stashes, summaries })
}

/// The log may be too malformed to be listed, or half erased by an earlier run.
fn id_of(catalog: &Catalog, pending: &BTreeSet<String>, name: &str) -> Result<String> {
    if let Some(path) = Folder(catalog.workspace).path_of(name) {
        Ok(info::id_of(&path).to_owned())
    } else if let Some(id) = pending.iter().find(|id| id.starts_with(name)) {
        Ok(id.clone())
    } else if catalog.is_purged(name) {
        Ok(name.to_owned())
    } else {
        Ok(catalog.require(name)?.log.log_id.clone())
    }
}
