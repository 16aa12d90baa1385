//! Sends a pushed branch's logs to the shared refs, and fetches teammates'.

use std::collections::HashSet;

use crate::archive::shared::{Shared, SharedLog};
use crate::archive::{Archive, Index};
use crate::base::error::Result;
use crate::base::hash;
use crate::capture::pusher;
use crate::capture::queue::{self, Push};
use crate::capture::session::{Session, Sessions};
use crate::log::folder::Folder;
use crate::log::info::LogInfo;
use crate::log::scan;
use crate::log::types::Types;
use crate::workspace::Workspace;

/// Waits for the user's push to end. It may have been a dry run, or refused.
pub fn has_landed(workspace: &Workspace, push: &Push) -> Result<bool> {
    let (repo, Some(remote)) = (&workspace.repo, &workspace.settings.remote) else { return Ok(false) };
    let is_target = |name: &str, prefix: &str| {
        name.strip_prefix(prefix).is_some_and(|branch| queue::branch_key(branch) == push.target)
    };
    let tracking = format!("refs/remotes/{remote}/");
    let seen_here = || {
        let refs = repo.git(["for-each-ref", "--format=%(refname)", "--contains", &push.commit, &tracking]).text();
        refs.is_ok_and(|refs| refs.lines().any(|name| is_target(name, &tracking)))
    };
    pusher::wait(&workspace.env, push.pid, seen_here);
    if seen_here() {
        return Ok(true);
    }
    // A push to the URL, or from a single-branch clone, moves no tracking ref.
    let heads = repo.transfer(["ls-remote", "--heads", remote], workspace.settings.timeout).text()?;
    let mut tips =
        heads.lines().filter_map(|line| line.split_once('\t')).filter(|(_, name)| is_target(name, "refs/heads/"));
    Ok(tips.any(|(tip, _)| {
        tip == push.commit || repo.git(["merge-base", "--is-ancestor", &push.commit, tip]).run().is_ok()
    }))
}

/// The logs of the pushed branch, and of the pushed commits wherever those were made.
pub fn publish(workspace: &Workspace, push: &Push) -> Result<usize> {
    let Some(mut shared) = Shared::open(workspace)?
        .filter(|_| workspace.settings.remote.as_deref().map(queue::branch_key).as_ref() == Some(&push.remote))
    else {
        return Ok(0);
    };
    let mut logs = scan::local(workspace, &Types::new(workspace));
    let commits: HashSet<_> = push.commits.iter().collect();
    // A build log names commits too, but belongs to the push that it records.
    logs.retain(|log| {
        let of_branch = log.branch.as_deref().is_some_and(|branch| push.branches.contains(&queue::branch_key(branch)));
        of_branch
            || (log.log_type == crate::capture::session::TYPE
                && log.commits.iter().any(|commit| commits.contains(commit)))
    });
    send(workspace, &mut shared, &logs)
}

fn send(workspace: &Workspace, shared: &mut Shared, logs: &[LogInfo]) -> Result<usize> {
    let mut archive = Archive::lock(workspace)?;
    archive.catch_up_with_remote()?;
    archive.save()?;
    stop_purged_sessions(workspace, &archive.index)?;
    shared.publish(&archive.index, logs)
}

/// Nothing that is added to a session that a teammate purged could be shared or archived.
pub fn stop_purged_sessions(workspace: &Workspace, index: &Index) -> Result<()> {
    Sessions::new(workspace)?.stop_where(|Session { log_id, .. }| {
        let is_purged = index.is_purged(log_id);
        if is_purged {
            workspace.warn(format!("the open session {log_id} was purged; new work starts a new one"));
        }
        is_purged
    })
}

/// Fetches teammates' logs, and sends what was added to this clone's own since they were shared;
/// but not a log that has gained a commit, which waits for that commit's push.
/// Gives the number of logs that it sent, and the number on the shared refs.
pub fn refresh(workspace: &Workspace) -> Result<(usize, usize)> {
    let Some(mut shared) = Shared::open(workspace)? else { return Ok((0, 0)) };
    shared.fetch()?;
    let types = Types::new(workspace);
    let edited = |there: &SharedLog| {
        let log = scan::one(&workspace.log_dir, &there.log.path, &types, &mut |_| {}).ok()??;
        let differs = hash::sha256(Folder(workspace).read(&log.path).ok()??) != there.sha256;
        (differs && log.commits.iter().all(|commit| there.log.commits.contains(commit))).then_some(log)
    };
    let logs: Vec<_> = shared.own()?.filter_map(edited).collect();
    let sent = if logs.is_empty() { 0 } else { send(workspace, &mut shared, &logs)? };
    Ok((sent, shared.logs.len()))
}
