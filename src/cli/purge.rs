use std::collections::BTreeSet;

use serde_json::json;

use super::Exit;
use super::ui::Ui;
use crate::archive::shared::Shared;
use crate::archive::{Archive, facts, purge};
use crate::base::error::Error;
use crate::log::folder::Folder;
use crate::log::{info, journal};
use crate::query::catalog::Catalog;
use crate::workspace::Workspace;

/// Erase logs for good: here, in the stores, and from the history of their refs
///
/// This overrides every retention rule, and cannot be undone. A tombstone stops other clones from
/// archiving or sharing the logs again; their own local copies are theirs to purge.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  git logs purge build-7f3a --yes")]
pub struct Args {
    /// The logs' ids
    #[arg(required = true, value_name = "ID")]
    ids: Vec<String>,
    /// Confirm it
    #[arg(long)]
    yes: bool,
    /// Say what would be erased, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Args {
    pub fn run(self, workspace: &Workspace, ui: &mut Ui) -> Exit {
        let mut archive = Archive::open(workspace, self.dry_run || !self.yes)?;
        archive.catch_up()?;
        if let Some(mut shared) = Shared::open(workspace)? {
            shared.fetch()?;
        }
        let (pending, mut catalog) = (purge::pending(workspace)?, Catalog::with(archive)?);
        let mut ids = BTreeSet::new();
        for name in &self.ids {
            // Too malformed to be listed, or half erased by a run that was killed.
            let unlisted = Folder(workspace)
                .path_of(name)
                .map(|path| info::id_of(&path).to_owned())
                .or_else(|| pending.iter().find(|id| id.starts_with(name)).cloned());
            let erased =
                catalog.archive.as_ref().is_some_and(|archive| archive.index.is_purged(name)).then(|| name.clone());
            ids.insert(
                unlisted.or(erased).map_or_else(|| catalog.require(name).map(|row| row.log.log_id.clone()), Ok)?,
            );
        }
        if !self.yes && !self.dry_run {
            let command = format!(
                "git logs purge {} --yes",
                ids.iter().map(|id| crate::base::text::shell_word(id)).collect::<Vec<_>>().join(" ")
            );
            return Err(Error::usage("purge cannot be undone, so it needs --yes").hint(command));
        }
        let tracked: Vec<_> =
            facts::gather(workspace)?.tracked.into_iter().filter(|path| ids.contains(info::id_of(path))).collect();
        let issues: Vec<_> = catalog
            .rows()
            .iter()
            .filter(|row| ids.contains(&row.log.log_id))
            .flat_map(|row| row.log.issues().cloned())
            .collect();
        if let (Some(mut archive), false) = (catalog.archive.take(), self.dry_run) {
            archive.purge(&ids)?;
            journal::record(workspace, "purge", "success", json!({"purged": ids.len()}));
        }
        if ui.json {
            ui.print_json(&json!({"purged": ids, "dry_run": self.dry_run}))?;
        } else {
            ids.iter().for_each(|id| ui.line(format!("{} {id}", if self.dry_run { "Would purge" } else { "Purged" })));
        }
        tracked.iter().for_each(|path| {
            ui.warn(format!("{} is also in your own commits, which purge does not rewrite", workspace.shown(path)))
        });
        for summary in crate::lifecycle::summary::paths_of(workspace, &issues).unwrap_or_default() {
            ui.warn(format!("{summary} may quote it, and purge changes neither that file nor its history"));
        }
        Ok(0)
    }
}
