//! `archive`, `cleanup` and background upkeep: gathers what the planner needs, and runs its plan.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::tracker::{self, Tracker};
use crate::archive::report::Report;
use crate::archive::run::Run;
use crate::archive::{self, Archive, Trigger, facts};
use crate::base::error::Result;
use crate::base::progress::Silent;
use crate::base::{fs, hash, json};
use crate::capture::session::Sessions;
use crate::log::folder::Folder;
use crate::log::types::Types;
use crate::log::{journal, scan};
use crate::retention::{Assessment, IssueState, Mode, Request, Rules};
use crate::workspace::Workspace;

const FAILURES_FILE: &str = "failed.json";

/// The logs that `--retry` takes: the hash of each one's path, which may hold the very secret that
/// it failed for; and whether its run was forced.
#[derive(Default, Serialize, Deserialize)]
struct Failures {
    paths: BTreeMap<String, bool>,
}

pub fn retire(workspace: &Workspace, mut run: Run, retry: bool) -> Result<Report> {
    let (types, rules) = (Types::new(workspace), Rules::new(&workspace.config.retention)?);
    let mut archive = Archive::open(workspace, run.dry_run)?;
    let mut facts = facts::gather(workspace)?;
    let mut pull_numbers = HashMap::new();
    match &tracker::connect(workspace) {
        Some(github) => {
            let (tracker, mut logs) = (Tracker { workspace, github }, scan::local(workspace, &types));
            if !run.dry_run {
                tracker.settle(&types, &logs)?;
            }
            logs.retain(|log| run.request.issue.as_ref().is_none_or(|issue| log.is_of(issue)));
            run.merges = tracker.learn(&mut logs, &mut facts.issues, !run.dry_run);
            pull_numbers.extend(
                logs.into_iter().filter(|log| log.issue_number.is_none()).map(|log| (log.path, log.other_issues)),
            );
        }
        None => facts.issues.retain(|_, state| *state == IssueState::Open),
    }
    if let (Some(issue), Some(Trigger::IssueClosed | Trigger::PrMerged)) = (&run.request.issue, run.trigger) {
        facts.issues.insert(issue.clone(), IssueState::Closed);
    }
    if run.request.mode == Mode::Upkeep && facts.tracked.contains(archive::INDEX_FILE) {
        // Writing the index would dirty the work tree; `doctor` says so.
        return Ok(Report::default());
    }
    if !run.dry_run {
        // First, so that what is archived is each session's final form.
        let is_finished = |issue: &_| {
            run.request.issue.as_ref() == Some(issue) || facts.issues.get(issue) == Some(&IssueState::Closed)
        };
        let concerned = run.request.mode != Mode::Cleanup
            && run.request.log_type.as_deref().is_none_or(|name| types.canonical(name) == Some("session"));
        let stopped = Sessions::new(workspace)?.stop_where(|session| {
            concerned && (session.is_idle(workspace.now()) || session.issues().first().is_some_and(is_finished))
        });
        stopped.unwrap_or_else(|error| workspace.warn(format!("could not stop a session: {}", error.with_fix())));
    }
    let mut logs = scan::local(workspace, &types);
    for log in &mut logs {
        pull_numbers.remove(&log.path).into_iter().for_each(|issues| log.other_issues = issues);
    }
    if let Some(name) = run.request.log_type.take() {
        let known = types.canonical(&name).or(logs.iter().any(|log| log.log_type == name).then_some(&name));
        run.request.log_type = Some(known.ok_or_else(|| types.unknown(&name))?.to_owned());
    }
    let mut failures: Failures = json::read_state(&workspace.state(FAILURES_FILE))?.unwrap_or_default();
    if retry && !failures.paths.is_empty() && !run.request.force {
        run.request.only = Some(
            logs.iter()
                .map(|log| log.path.clone())
                .filter(|path| failures.paths.contains_key(&hash::sha256(path)))
                .collect(),
        );
        run.request.force = failures.paths.values().all(|forced| *forced);
    }

    let assessment = Assessment::new(&rules, &facts, &logs);
    let mut report = archive.carry_out(&logs, &assessment, &run)?;
    if run.request.mode == Mode::Cleanup {
        archive.expire(&assessment, &mut report)?;
    }
    if !run.dry_run {
        if run.request.mode != Mode::Cleanup {
            let archived: HashSet<_> = report.archived.iter().map(String::as_str).collect();
            if !failures.paths.is_empty() {
                let waiting = logs.iter().filter(|log| !archived.contains(log.log_id.as_str()));
                let waiting: HashSet<_> = waiting.map(|log| hash::sha256(&log.path)).collect();
                failures.paths.retain(|path, _| waiting.contains(path));
            }
            failures.paths.extend(report.failed.iter().map(|failed| (hash::sha256(&failed.path), run.request.force)));
            let file = workspace.state(FAILURES_FILE);
            let saved = if failures.paths.is_empty() {
                fs::remove(&file).map(drop)
            } else {
                json::write_state(&file, &failures)
            };
            saved.unwrap_or_else(|error| workspace.warn(error.with_fix()));
        }
        record(workspace, &run, &report);
    }
    Ok(report)
}

fn record(workspace: &Workspace, run: &Run, report: &Report) {
    let operation = match run.request.mode {
        Mode::Archive => "archive",
        Mode::Cleanup => "cleanup",
        Mode::Upkeep => "upkeep",
    };
    let details = json!({
        "log_type": run.request.log_type, "issue_number": run.request.issue, "trigger": run.trigger, "force": run.request.force, "store": report.store,
        "archived": report.archived.len(), "removed": report.removed.len(), "expired": report.expired.len(),
        "protected": report.protected.len(), "failed": report.failed.len(),
    });
    journal::record(workspace, operation, report.outcome(), details);
}

/// Daily, in the background. It never expires a store copy and never writes docs.
pub fn upkeep(workspace: &Workspace) -> Result<Report> {
    {
        let (_archive, _lock) = (Archive::lock(workspace)?, Folder(workspace).lock()?);
        Folder(workspace).sweep();
    }
    refresh_spares(workspace)?;
    let request = Request { mode: Mode::Upkeep, ..Request::default() };
    retire(workspace, Run::new(request, false, &Silent), false)
}

/// An editor that saves by replacing the file leaves the spare copy behind.
pub fn refresh_spares(workspace: &Workspace) -> Result<()> {
    let folder = Folder(workspace);
    for path in folder.outdated_spares() {
        let _lock = folder.lock()?;
        folder.refresh_spare(&path)?;
    }
    Ok(())
}
