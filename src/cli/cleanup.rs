use super::ui::{Bar, Ui};
use super::{Exit, outcome};
use crate::archive::run::Run;
use crate::lifecycle::retire;
use crate::retention::{Mode, Request};
use crate::workspace::Workspace;

/// Remove archived local copies that are due, and store copies past cloud_days
///
/// A local copy goes only after its store copy has been read back. Deleting a store copy is final.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  git logs cleanup --dry-run")]
pub struct Args {
    /// Show each log's fate and the reason, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Args {
    pub fn run(self, workspace: &Workspace, ui: &mut Ui) -> Exit {
        let request = Request { mode: Mode::Cleanup, ..Request::default() };
        let report = retire::retire(workspace, Run::new(request, self.dry_run, &Bar::new()), false)?;
        let code = outcome::print(&report, "clean up", &|_| "git logs cleanup".into(), ui)?;
        if report.removed.is_empty() && report.expired.is_empty() && report.failed.is_empty() {
            ui.note("Nothing is due for removal.");
        }
        Ok(code)
    }
}
