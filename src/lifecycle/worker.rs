//! Drains the queue: in the background after a hook, or in the foreground for `sync`.

use std::collections::HashSet;
use std::time::Duration;

use serde::Serialize;
use serde_json::json;

use super::tracker::{self, Tracker};
use super::{conversations, retire, share};
use crate::archive::Archive;
use crate::base::error::{Error, Result};
use crate::base::lock::Lock;
use crate::base::progress::Silent;
use crate::base::{failpoint, fs};
use crate::capture::agents::import::Scope;
use crate::capture::queue::{self, Task};
use crate::capture::{commit, rewrite};
use crate::log::folder::Folder;
use crate::log::stash::Stash;
use crate::log::types::Types;
use crate::log::{journal, scan};
use crate::workspace::Workspace;

const LOCK_FILE: &str = "worker.lock";

#[derive(Default, Serialize)]
pub struct Work {
    pub done: usize,
    pub archived: usize,
    pub removed: usize,
    pub shared: usize,
    /// Conversations whose logs were written or extended.
    pub captured: usize,
    /// Pending builds that got their outcome.
    pub settled: usize,
    pub on_shared_refs: usize,
    /// Why each task that is still queued failed.
    pub failed: Vec<String>,
    /// In a dry run, the pushes whose logs would be shared if they have landed.
    pub pushes_waiting: usize,
    pub dry_run: bool,
}

/// Leaves at once if another worker is running: that one will see the new tasks.
pub fn in_background(workspace: &Workspace) -> Result<()> {
    let mut tried = HashSet::new();
    // Looks again after letting go, for a task whose own worker found the lock still held.
    while queue::pending(workspace)?.iter().any(|queued| !tried.contains(&queued.file)) {
        let Some(_lock) = Lock::within(&workspace.state(LOCK_FILE), Duration::ZERO)? else { break };
        drain(workspace, &mut tried, &mut Work::default())?;
    }
    Ok(())
}

pub fn sync(workspace: &Workspace) -> Result<Work> {
    let mut work = Work::default();
    {
        let _lock = Lock::wait(&workspace.state(LOCK_FILE))?;
        queue::push(workspace, &Task::Capture)?;
        queue::schedule_upkeep(workspace)?;
        drain(workspace, &mut HashSet::new(), &mut work)?;
    }
    retire::refresh_spares(workspace)?;
    if let Some(github) = tracker::connect(workspace) {
        let types = Types::new(workspace);
        work.settled = Tracker { workspace, github: &github }.settle(&types, &scan::local(workspace, &types))?;
    }
    let shared =
        share::refresh(workspace).map(|(sent, there)| (work.shared, work.on_shared_refs) = (work.shared + sent, there));
    if let Err(error) = shared.and_then(|()| refresh_index(workspace)) {
        work.failed.push(error.with_fix());
    }
    work.failed.dedup();
    journal::record(
        workspace,
        "sync",
        if work.failed.is_empty() { "success" } else { "partial" },
        json!({"done": work.done, "failed": work.failed.len()}),
    );
    Ok(work)
}

/// What [`sync`] would capture, archive and remove.
pub fn preview(workspace: &Workspace) -> Result<Work> {
    let (queued, mut work) = (queue::pending(workspace)?, Work { dry_run: true, ..Work::default() });
    work.captured = conversations::import(workspace, &Scope::New, true, &Silent)?.imported.len();
    work.pushes_waiting = queued.iter().filter(|queued| matches!(queued.task, Task::Share(_))).count();
    if queue::is_upkeep_due(workspace)? || queued.iter().any(|queued| queued.task == Task::Upkeep) {
        let report = retire::upkeep(workspace, true)?;
        (work.archived, work.removed) = (report.archived.len(), report.removed.len());
    }
    Ok(work)
}

fn refresh_index(workspace: &Workspace) -> Result<()> {
    let mut archive = Archive::lock(workspace)?;
    archive.catch_up_with_remote()?;
    archive.catch_up()?;
    archive.save()?;
    share::stop_purged_sessions(workspace, &archive.index)?;
    match archive.lost_objects()? {
        0 => Ok(()),
        lost => Err(Error::new(format!("{lost} objects were deleted from the remote, as `git push --mirror` does"))
            .hint("this clone has them; to put them back: git logs verify --repair")),
    }
}

/// Tries each task once. One that fails stays queued, with the reason.
fn drain(workspace: &Workspace, tried: &mut HashSet<std::path::PathBuf>, work: &mut Work) -> Result<()> {
    Stash(workspace).settle()?;
    let mut has_captured = false;
    for mut queued in queue::pending(workspace)?.into_iter().filter(|queued| tried.insert(queued.file.clone())) {
        failpoint::reach("task")?;
        // One capture serves all that were waiting when it began.
        let is_served = queued.task == Task::Capture && std::mem::replace(&mut has_captured, true);
        match if is_served { Ok(()) } else { perform(workspace, &mut queued.task, work) } {
            Ok(()) => {
                fs::remove(&queued.file)?;
                work.done += 1;
            }
            Err(error) => {
                let reason = workspace.printable(&error);
                work.failed.push(reason.clone());
                queued.error = Some(reason);
                queued.save()?;
            }
        }
    }
    Ok(())
}

fn perform(workspace: &Workspace, task: &mut Task, work: &mut Work) -> Result<()> {
    match task {
        Task::Commit { commit, branch } => {
            let Some(commit) = workspace.repo.commit(commit)? else { return Ok(()) };
            let branch = workspace.repo.branches()?.into_iter().find(|name| Some(queue::branch_key(name)) == *branch);
            let (changes, _lock) = (workspace.repo.changes(&commit), Folder(workspace).lock()?);
            commit::record(workspace, branch.as_deref(), &commit, &changes)
        }
        Task::Rewrite { rewritten } => {
            let _lock = Folder(workspace).lock()?;
            rewrite::follow(workspace, rewritten)
        }
        Task::Capture => {
            let mut outcome = conversations::import(workspace, &Scope::New, false, &Silent)?;
            work.captured += outcome.imported.len();
            outcome.failed.pop().map_or(Ok(()), Err)
        }
        Task::Share(push) => {
            let landed = if push.landed { Ok(true) } else { share::has_landed(workspace, push) };
            // Kept with the task, so that a later attempt neither waits nor has to ask again.
            (push.pid, push.landed) = (None, matches!(landed, Ok(true)));
            if landed? {
                work.shared += share::publish(workspace, push)?;
            }
            Ok(())
        }
        Task::Upkeep => {
            // Not kept in the queue when it fails, or every commit would start it again.
            let report = retire::upkeep(workspace, false).and_then(|mut report| {
                conversations::drop_finished_ledgers(workspace)?;
                (work.archived, work.removed) =
                    (work.archived + report.archived.len(), work.removed + report.removed.len());
                report
                    .failed
                    .pop()
                    .map_or(Ok(()), |failed| Err(failed.error.context(format!("could not archive {}", failed.log_id))))
            });
            let error = report.err().map(|error| workspace.printable(&error));
            work.failed.extend(error.clone());
            crate::capture::hook::note_run(&workspace.state_dir, "upkeep", workspace.now(), error)
        }
    }
}
