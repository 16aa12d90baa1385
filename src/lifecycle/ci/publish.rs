//! Pushes summaries to the default branch; or, if that is protected, to a branch with a pull request.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::trunk::{SUMMARY_BRANCH, Trunk, Waiting};
use crate::base::error::{Error, Result};
use crate::base::issue::Issue;
use crate::config;
use crate::github::GitHub;
use crate::lifecycle::summary::{self, commit};
use crate::log::markdown;
use crate::query::catalog::Catalog;

const ATTEMPTS: u32 = 8;

/// Gives a Markdown link to each summary.
pub fn summaries(
    catalog: &Catalog,
    github: &GitHub,
    trunk: &mut Trunk,
    issues: &BTreeSet<&Issue>,
) -> Result<BTreeMap<Issue, String>> {
    if issues.is_empty() {
        return Ok(BTreeMap::new());
    }
    let (docs, message) =
        (&catalog.workspace.config.docs_integration.docs_path, commit::message(issues.iter().copied()));
    let write = || {
        let (mut files, mut paths) = (BTreeSet::new(), BTreeMap::new());
        for &issue in issues {
            if let Some(summary) = summary::write(catalog, issue)? {
                files.extend(summary.files());
                paths.insert(issue.clone(), summary.path);
            }
        }
        Ok::<_, Error>((files, paths))
    };
    let links = |paths: BTreeMap<Issue, String>, branch: &str, note: &str| {
        let encode = |path: &str| {
            path.split('/')
                .map(|part| {
                    url::form_urlencoded::byte_serialize(part.as_bytes()).collect::<String>().replace('+', "%20")
                })
                .collect::<Vec<_>>()
                .join("/")
        };
        let link = |path: &str| {
            format!(
                "[{}]({}/{}/blob/{}/{}){note}",
                markdown::code(path),
                github.site.web,
                github.site.repository,
                encode(branch),
                encode(path)
            )
        };
        paths.into_iter().map(|(issue, path)| (issue, link(&path))).collect()
    };
    let mut refusal = String::new();
    for attempt in 0..ATTEMPTS {
        std::thread::sleep(Duration::from_millis(fastrand::u64(0..=200 * u64::from(attempt))));
        trunk.refresh(&[config::DIR, docs])?;
        let (files, paths) = write()?;
        let pushed = trunk.commit(&files, &message, None)?.map(|commit| trunk.push(&commit, &trunk.branch, None));
        if pushed.transpose()?.flatten().is_none() {
            return Ok(links(paths, &trunk.branch, ""));
        } else if trunk.has_moved()? {
            continue;
        }

        // One branch for all that wait, rebuilt each time, so that its index never conflicts.
        trunk.refresh(&[config::DIR, docs])?;
        let Waiting { tip, added, changed } = trunk.add_waiting(docs)?;
        let (mut files, paths) = write()?;
        files.extend(added);
        // Either side may be the newer, so an update that waits is made again.
        for issue in summary::issues_of(catalog.workspace, &changed)? {
            files.extend(summary::write(catalog, &issue)?.iter().flat_map(summary::Summary::files));
        }
        let lease = tip.as_deref().unwrap_or_default();
        let pushed = trunk
            .commit(&files, &message, tip.as_deref())?
            .map(|commit| trunk.push(&commit, SUMMARY_BRANCH, Some(lease)));
        match pushed.transpose()?.flatten() {
            Some(reason) => refusal = reason,
            None => {
                let pull = github.open_pull(
                    SUMMARY_BRANCH,
                    &trunk.branch,
                    "docs: add summaries of finished work",
                    "Written by git-logs from the archived logs.",
                );
                let pull = pull
                    .map_err(|error| catalog.workspace.warn(error.with_fix()))
                    .ok()
                    .flatten()
                    .filter(|url| url::Url::parse(url).is_ok() && !url.contains([' ', ')', '\n']));
                let note = pull
                    .map_or(format!(", on the branch `{SUMMARY_BRANCH}`, waiting for a pull request"), |url| {
                        format!(", waiting in [a pull request]({url})")
                    });
                return Ok(links(paths, SUMMARY_BRANCH, &note));
            }
        }
    }
    Err(Error::new(format!("the remote refused the summary on {} and on {SUMMARY_BRANCH}: {refusal}", trunk.branch))
        .hint("give the workflow `contents: write`"))
}
