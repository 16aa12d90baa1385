//! The command line: a file for each command, with its arguments, its help and its output.
//! All terminal I/O happens in here.

mod archive;
mod ci;
mod cleanup;
mod completions;
mod doctor;
mod filters;
mod hook;
mod import;
mod init;
mod link;
mod list;
mod man;
mod outcome;
mod pager;
mod purge;
#[cfg(test)]
mod reference;
mod report;
mod restore;
mod run;
mod search;
mod session;
mod show;
mod stats;
mod status;
mod summarize;
mod sync;
mod table;
mod types;
mod ui;
mod uninstall;
mod validate;
mod verify;
mod why;
mod write;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::base::env::Env;
use crate::base::error::Result;
use crate::git::Repo;
use crate::workspace::Workspace;
use ui::Ui;

/// Keep the record of how each change was made
///
/// Hooks write a session log as you commit and a build log as you push, linked to the issue in the
/// branch's name and with secrets redacted. Logs are Markdown files, and are archived when the
/// work is done.
#[derive(Parser)]
#[command(
    name = "git-logs",
    bin_name = "git logs",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  git logs init          Set up this clone
  git logs list          See what has been logged
  git logs why HEAD      Find the logs behind a commit
  git logs help archive  Read about one command"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as JSON
    #[arg(long, global = true, display_order = 100)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Args),
    Uninstall(uninstall::Args),
    Status(status::Args),
    Doctor(doctor::Args),
    List(list::Args),
    Show(show::Args),
    Search(search::Args),
    Why(why::Args),
    Stats(stats::Args),
    Report(report::Args),
    Write(write::Args),
    Run(run::Args),
    Start(session::Start),
    Note(session::Note),
    Stop(session::Stop),
    Link(link::Args),
    Import(import::Args),
    Validate(validate::Args),
    Types(types::Args),
    Archive(archive::Args),
    Cleanup(cleanup::Args),
    Verify(verify::Args),
    Restore(restore::Args),
    Purge(purge::Args),
    Summarize(summarize::Args),
    Sync(sync::Args),
    Ci(ci::Args),
    Hook(hook::Args),
    Completions(completions::Args),
    Man(man::Args),
    #[command(hide = true)]
    Worker,
}

/// A command's exit code, when it ran to its end.
type Exit = Result<u8>;

/// Runs `git logs` with this process's arguments.
pub fn main() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    // Before clap, which takes time to set up, and whose exit code 2 would stop a push or an agent.
    if let Some(code) = hook::intercept(&arguments) {
        return code.into();
    }
    if arguments.get(1).is_some_and(|command| command == "worker") {
        sync::step_aside();
    }
    let cli = Cli::parse_from(arguments);
    let mut ui = Ui::new(cli.json);
    let result = Env::read().and_then(|env| dispatch(cli.command, env, &mut ui));
    ui.finish(result).into()
}

fn dispatch(command: Command, env: Env, ui: &mut Ui) -> Exit {
    match command {
        Command::Init(args) => args.run(env, ui),
        Command::Uninstall(args) => args.run(&env, ui),
        Command::Doctor(args) => args.run(env, ui),
        Command::Ci(args) => args.run(&env, ui),
        Command::Summarize(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Man(args) => args.run(&env, ui),
        Command::Hook(args) => Ok(args.run()),
        Command::Worker => sync::work_in_background(env),
        Command::Status(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::List(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Show(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Why(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Write(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Run(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Start(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Note(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Stop(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Link(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Import(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Search(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Stats(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Report(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Completions(args) => args.run(ui),
        Command::Validate(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Types(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Archive(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Cleanup(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Verify(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Restore(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Purge(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
        Command::Sync(args) => within(env, ui, |workspace, ui| args.run(workspace, ui)),
    }
}

/// Opens the workspace for a command, and prints the warnings that come up.
fn within(env: Env, ui: &mut Ui, command: impl FnOnce(&Workspace, &mut Ui) -> Exit) -> Exit {
    let repo = Repo::discover(&env)?;
    let workspace = Workspace::open(env, repo)?;
    ui.follow_git(&workspace);
    workspace.config_file.iter().flat_map(|file| file.warnings()).for_each(|warning| ui.warn(warning));
    let result = command(&workspace, ui);
    ui.warnings(&workspace);
    result
}
