use serde_json::json;

use super::ui::{NOTABLE, PLAIN, Ui};
use super::{Exit, list};
use crate::query::catalog::Catalog;
use crate::query::list::items;
use crate::query::why;
use crate::workspace::Workspace;

/// Find the logs behind a commit or a line
///
/// Follows the commit through amend, rebase, cherry-pick and squash merges, and looks in the
/// archive too.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  git logs why HEAD~2
  git logs why src/login.rs:42")]
pub struct Args {
    /// A commit, or FILE:LINE
    #[arg(value_name = "REV|FILE:LINE")]
    target: String,
}

impl Args {
    pub fn run(self, workspace: &Workspace, ui: &mut Ui) -> Exit {
        let commit = why::resolve(workspace, &self.target)?;
        let mut catalog = Catalog::all(workspace)?;
        let mut rows = why::logs_of(&catalog, &commit)?;
        if rows.is_empty() {
            catalog.look_further();
            rows = why::logs_of(&catalog, &commit)?;
        }
        if ui.json {
            ui.print_json(&json!({"commit": commit.id, "logs": items(&catalog, &rows)?}))?;
        } else {
            ui.painted_line(format!("{} {}", ui.paint(NOTABLE, commit.short_id()), ui.paint(PLAIN, commit.subject())));
        }
        match rows.first() {
            None => ui.note("No log mentions this commit. If a teammate made it, try: git logs sync"),
            Some(_) if ui.json => {}
            Some(first) => {
                ui.line("");
                list::table(&catalog, &rows, ui);
                ui.hint(format!("to read one: git logs show {}", first.log.log_id));
            }
        }
        Ok(0)
    }
}
