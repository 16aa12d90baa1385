use serde_json::json;

use super::Exit;
use super::ui::{Bar, Ui};
use crate::archive::Archive;
use crate::base::error::{Error, Result};
use crate::base::issue::Issue;
use crate::base::text;
use crate::log::journal;
use crate::query::catalog::Catalog;
use crate::workspace::Workspace;

/// Bring logs back into the log folder
///
/// With no arguments, those that `git clean`, `git stash -a` or the like deleted. With ids or an
/// issue, archived logs too. A log that is in the folder is never overwritten.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  git logs restore\n  git logs restore --issue 42")]
pub struct Args {
    /// The logs' ids
    #[arg(value_name = "ID", conflicts_with = "issue")]
    ids: Vec<String>,
    /// All the logs of this issue
    #[arg(long)]
    issue: Option<Issue>,
    /// Say what would be restored, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Args {
    pub fn run(self, workspace: &Workspace, ui: &mut Ui) -> Exit {
        let mut archive = Archive::open(workspace, self.dry_run)?;
        let named = self.issue.is_some() || !self.ids.is_empty();
        // What has a spare copy can be restored without the store.
        let unreachable = named.then(|| archive.catch_up().err()).flatten();
        let mut catalog = Catalog::with(archive)?;
        let logs = match &self.issue {
            Some(issue) => catalog.of_issue(issue).into_iter().map(|row| row.log.clone()).collect(),
            None if named => self
                .ids
                .iter()
                .map(|id| Ok(catalog.require(id)?.log.clone()))
                .collect::<Result<_>>()
                .map_err(|error| unreachable.clone().unwrap_or(error))?,
            None => catalog.missing.clone(),
        };
        let mut archive = catalog.archive.take().ok_or_else(|| Error::new("the archive is not open"))?;
        let result = archive.restore(&logs, self.dry_run, &Bar::new())?;
        let sound = result.failed.is_empty() && unreachable.is_none() && (archive.refused.is_empty() || !named);
        if !self.dry_run {
            let details =
                json!({"issue_number": self.issue, "restored": result.restored.len(), "failed": result.failed.len()});
            journal::record(workspace, "restore", if sound { "success" } else { "partial" }, details);
        }
        if ui.json {
            ui.print_json(&result)?;
        } else if logs.is_empty() {
            ui.note(
                self.issue
                    .map_or("No logs are missing. For archived ones, give their ids or --issue.".into(), |issue| {
                        format!("No logs of {}.", issue.label())
                    }),
            );
        } else {
            let present = Some(result.present.len())
                .filter(|count| *count > 0)
                .map_or(String::new(), |count| format!("; {count} already there"));
            ui.line(format!(
                "{} {}{present}.",
                if self.dry_run { "Would restore" } else { "Restored" },
                text::count(result.restored.len(), "log")
            ));
            result.restored.iter().filter(|_| self.dry_run).for_each(|id| ui.line(format!("  {id}")));
        }
        result
            .failed
            .into_iter()
            .for_each(|failed| ui.error(&failed.error.context(format!("could not restore {}", failed.log_id))));
        unreachable.into_iter().for_each(|error| ui.error(&error.context("there may be more in the store")));
        Ok(u8::from(!sound))
    }
}
