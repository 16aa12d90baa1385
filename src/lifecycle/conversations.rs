//! Importing, with the archive's say in it: a purged conversation stays out.

use std::cell::OnceCell;

use serde_json::json;

use crate::archive::Archive;
use crate::base::error::Result;
use crate::base::progress::Progress;
use crate::capture::agents::import::{self, Imported, Importer, Scope};
use crate::capture::agents::sources::Seen;
use crate::capture::{agents, session};
use crate::log::folder::Folder;
use crate::log::journal;
use crate::workspace::Workspace;

pub fn import(workspace: &Workspace, scope: &Scope, dry_run: bool, progress: &dyn Progress) -> Result<Imported> {
    let archive = OnceCell::new();
    let is_purged = |log_id: &str| {
        Ok(archive.get_or_init(|| Archive::read(workspace)).as_ref().map_err(Clone::clone)?.index.is_purged(log_id))
    };
    let outcome = Importer { workspace, is_purged: &is_purged, progress, dry_run }.import(scope)?;
    if !dry_run && (!matches!(scope, Scope::New) || !outcome.imported.is_empty()) {
        let details = json!({"imported": outcome.imported.len(), "unchanged": outcome.unchanged.len(), "failed": outcome.failed.len()});
        journal::record(workspace, "import", if outcome.failed.is_empty() { "success" } else { "partial" }, details);
    }
    Ok(outcome)
}

/// A ledger is a second copy, needed only while its conversation can still grow or its log is here.
pub fn drop_finished_ledgers(workspace: &Workspace) -> Result<()> {
    let (_lock, seen) = (import::lock(workspace)?, Seen::load(workspace)?);
    agents::forget_where(workspace, |log_id| {
        !seen.has_source(log_id) && matches!(Folder(workspace).find(&session::path(log_id)), Ok(None))
    })
}
