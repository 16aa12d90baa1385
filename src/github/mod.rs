//! What git-logs asks of GitHub. Replies are read into small structs of our own, in which nearly
//! everything is optional, so that a null or a new value breaks nothing.

mod client;
mod comments;
pub mod locate;

use serde::Deserialize;
use serde_json::json;

use crate::base::error::Result;
use crate::base::time::Time;
pub use client::GitHub;
use client::Method;

/// The name of the Action's own job, which is still running while it reads the other checks.
const OWN_CHECK: &str = "git-logs";

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Pull {
    pub number: u64,
    pub state: Option<String>,
    pub merged: Option<bool>,
    pub merged_at: Option<Time>,
    pub merge_commit_sha: Option<String>,
    pub body: Option<String>,
    pub html_url: Option<String>,
    pub head: Side,
    pub base: Side,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Side {
    #[serde(rename = "ref")]
    pub branch: String,
    pub sha: String,
    pub repo: Option<Repository>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Repository {
    pub full_name: Option<String>,
    pub default_branch: Option<String>,
}

impl Pull {
    /// An open or unmerged pull request has a `merge_commit_sha` too: that of a trial merge.
    pub fn is_merged(&self) -> bool {
        self.merged.unwrap_or(self.merged_at.is_some())
    }

    pub fn is_open(&self) -> bool {
        self.state.as_deref() == Some("open")
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct CheckRun {
    name: Option<String>,
    status: Option<String>,
    conclusion: Option<String>,
}

impl GitHub {
    /// `None` if GitHub will not say: a 404 may only mean that the token cannot see the issue.
    pub fn is_open(&self, issue: u64) -> Result<Option<bool>> {
        if let Some(answer) = self.answers.borrow().get(&issue) {
            return Ok(*answer);
        }
        let reply = self.get(&format!("issues/{issue}"))?;
        let answer = match reply.as_ref().and_then(|issue| issue["state"].as_str()) {
            Some("open") => Some(true),
            Some("closed") => Some(false),
            _ => None,
        };
        self.answers.borrow_mut().insert(issue, answer);
        Ok(answer)
    }

    /// The pull requests that a branch of this clone's own remote has had.
    pub fn pulls_of(&self, branch: &str) -> Result<Vec<Pull>> {
        let head: String =
            url::form_urlencoded::byte_serialize(format!("{}:{branch}", self.site.head_owner).as_bytes()).collect();
        let mut pulls: Vec<Pull> = self.pages(&format!("pulls?state=all&head={head}"), None)?;
        let is_ours = |name: &String| {
            name.split('/').next().is_some_and(|owner| owner.eq_ignore_ascii_case(&self.site.head_owner))
        };
        // GitHub ignores a filter that it cannot resolve, and lists them all.
        pulls.retain(|pull| {
            pull.head.branch == branch
                && pull.head.repo.as_ref().and_then(|repo| repo.full_name.as_ref()).is_some_and(is_ours)
        });
        Ok(pulls)
    }

    /// A build status, once every check run of the commit has ended.
    pub fn build_status(&self, commit: &str) -> Result<Option<&'static str>> {
        let mut runs: Vec<CheckRun> =
            self.pages(&format!("commits/{commit}/check-runs?filter=latest"), Some("check_runs"))?;
        runs.retain(|run| run.name.as_deref() != Some(OWN_CHECK));
        let concluded =
            |run: &CheckRun, words: &[&str]| run.conclusion.as_deref().is_some_and(|word| words.contains(&word));
        let any = |words: &[&str]| runs.iter().any(|run| concluded(run, words));
        Ok(match () {
            () if runs.iter().any(|run| run.status.as_deref() != Some("completed")) => None,
            () if any(&["failure", "timed_out", "startup_failure"]) => Some("failure"),
            () if any(&["cancelled"]) => Some("cancelled"),
            () if any(&["success"]) && runs.iter().all(|run| concluded(run, &["success", "neutral", "skipped"])) => {
                Some("success")
            }
            () => None,
        })
    }

    /// The branch's open pull request, made if need be. `None` where that is not allowed, which is
    /// GitHub's default for Actions.
    pub fn open_pull(&self, branch: &str, base: &str, title: &str, body: &str) -> Result<Option<String>> {
        if let Some(open) = self.pulls_of(branch)?.into_iter().find(Pull::is_open) {
            return Ok(open.html_url);
        }
        let reply = self.request(
            Method::POST,
            "pulls",
            Some(json!({"title": title, "head": branch, "base": base, "body": body})),
        )?;
        Ok(reply.body["html_url"].as_str().filter(|_| reply.status == 201).map(str::to_owned))
    }
}
