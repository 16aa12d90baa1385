//! Sends a pushed branch's logs to the shared refs, and fetches teammates'.

use std::collections::HashSet;

use crate::archive::Archive;
use crate::archive::shared::Shared;
use crate::base::error::Result;
use crate::capture::pusher;
use crate::capture::queue::{self, Push};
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
    let mut archive = Archive::lock(workspace)?;
    archive.catch_up_with_remote()?;
    archive.save()?;
    shared.publish(&archive.index, &logs)
}

/// Gives the number of logs that are on the shared refs.
pub fn fetch(workspace: &Workspace) -> Result<usize> {
    Shared::open(workspace)?.map_or(Ok(0), |mut shared| shared.fetch().map(|()| shared.logs.len()))
}
