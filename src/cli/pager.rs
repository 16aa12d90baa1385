//! Git's pager, started the way git starts it.

use std::process::{Child, ChildStdin, Stdio};
use std::sync::Arc;

use crate::workspace::Workspace;

/// A pager that is not installed must not swallow the result.
const SCRIPT: &str =
    r#"case ${1%% *} in *[=\"\'\$~\\]*) ;; *) command -v "${1%% *}" >/dev/null || exec cat ;; esac; eval "$1""#;

pub struct Pager(Child);

impl Pager {
    pub fn start(workspace: &Workspace) -> Option<(Self, ChildStdin)> {
        let pager = workspace.repo.git(["var", "GIT_PAGER"]).text().ok()?;
        let pager = Some(pager.trim()).filter(|pager| !["", "cat"].contains(pager))?;
        let mut command = workspace.env.command("sh");
        for (name, value) in [("LESS", "FRX"), ("LV", "-c")] {
            command.env(name, workspace.env.get(name).unwrap_or(value));
        }
        let mut child = command.args(["-c", SCRIPT, "pager", pager]).stdin(Stdio::piped()).spawn().ok()?;
        let input = child.stdin.take()?;
        // Ctrl-C is the pager's: leaving before it does would hand the shell a terminal in use.
        let _ = signal_hook::flag::register(signal_hook::consts::SIGINT, Arc::default());
        Some((Self(child), input))
    }

    /// Its input must be closed first.
    pub fn wait(mut self) {
        let _ = self.0.wait();
    }
}
