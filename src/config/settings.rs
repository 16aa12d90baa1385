//! This clone's own settings, from git config. Only these can run a command or name a store.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::error::{Error, Result};
use crate::base::issue::Issue;

pub const LOCAL_STORE: &str = "local";

#[derive(Clone, Debug)]
pub struct Settings {
    pub store: String,
    /// The one remote that logs are shared with.
    pub remote: Option<String>,
    pub summary_command: Option<String>,
    /// Whose conversations are captured; unset means every agent's.
    pub agents: Option<String>,
    pub share_transcripts: bool,
    pub build_command: Option<String>,
    pub build_blocks: bool,
    pub redact: bool,
    pub instance_credentials: bool,
    /// How long one request to a store may take.
    pub timeout: Option<Duration>,
    values: BTreeMap<String, String>,
}

impl Settings {
    /// `values` are keyed as git prints them: section and name in lower case.
    pub fn new(values: BTreeMap<String, String>) -> Result<Self> {
        let text = |key: &str| values.get(&key.to_ascii_lowercase()).filter(|value| !value.is_empty()).cloned();
        let flag = |key: &str, default| match values
            .get(&key.to_ascii_lowercase())
            .map(|value| value.to_ascii_lowercase())
            .as_deref()
        {
            None => Ok(default),
            Some("true" | "yes" | "on" | "1") => Ok(true),
            Some("false" | "no" | "off" | "0" | "") => Ok(false),
            Some(other) => Err(Error::new(format!("git config {key} is {other:?}, which is neither true nor false"))
                .hint(format!("git config {key} {default}"))),
        };
        let seconds = |text: String| match text.parse::<u16>() {
            Ok(seconds @ 1..) => Ok(Duration::from_secs(seconds.into())),
            _ => Err(Error::new(format!("git config logs.timeout is {text:?}, which is not a number of seconds"))
                .hint("git config logs.timeout 60")),
        };
        Ok(Self {
            instance_credentials: flag("logs.instanceCredentials", false)?,
            timeout: text("logs.timeout").map(seconds).transpose()?,
            store: text("logs.store").unwrap_or_else(|| LOCAL_STORE.into()),
            share_transcripts: flag("logs.shareTranscripts", false)?,
            remote: text("logs.remote"),
            agents: text("logs.agents"),
            summary_command: text("logs.summaryCommand"),
            build_command: text("logs.buildCommand"),
            build_blocks: flag("logs.buildBlocks", false)?,
            redact: flag("logs.redact", true)?,
            values,
        })
    }

    /// What `git logs link` said of a branch: an issue, or `Some(None)` for "no issue".
    pub fn linked_issue(&self, branch: &str) -> Option<Option<Issue>> {
        self.values.get(&format!("branch.{branch}.logsissue")).map(|value| value.parse().ok())
    }

    /// Git's `color.ui`, unless it leaves the choice to the terminal.
    pub fn colour(&self) -> Option<bool> {
        match self.values.get("color.ui")?.to_ascii_lowercase().as_str() {
            "always" => Some(true),
            "never" | "false" | "no" | "off" | "0" => Some(false),
            _ => None,
        }
    }

    pub fn remote_url(&self, remote: &str) -> Option<&str> {
        self.values.get(&format!("remote.{remote}.url")).map(String::as_str)
    }
}
