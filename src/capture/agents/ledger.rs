//! What has been captured of one conversation: redacted Markdown blocks in an append-only file, and
//! a table of contents. Nothing is ever taken out of it, whatever becomes of the source.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::base::error::{Context, Error, Result};
use crate::base::fs;
use crate::base::issue::Issue;
use crate::base::time::Time;
use crate::config::Detail;
use crate::workspace::Workspace;

const DIR: &str = "conversations";
const VERSION: u32 = 1;
/// After a longer silence, nobody was at work.
const PAUSE_SECONDS: i64 = 3600;

/// Ids are kept as hashes, since an agent's files are not to be trusted with what goes on disk.
pub type Key = u64;

pub fn key(text: &str) -> Key {
    let hash = <sha2::Sha256 as sha2::Digest>::digest(text);
    hash[..8].iter().fold(0, |key, byte| key << 8 | u64::from(*byte))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Prompt,
    Reply,
    Note,
    Call,
    Result,
}

/// A key, a kind, the subagent (0 for none), the time, and the block's place and length. A tuple,
/// because there may be a hundred thousand.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Item(pub Key, pub Kind, pub Key, pub Option<i64>, pub u64, pub u32);

/// How far one source file has been read.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Cursor {
    pub offset: u64,
    /// Of the bytes around the start and before `offset`: if it differs, the file was rewritten.
    pub print: String,
    pub time: Option<Time>,
    /// From where the agent started, or else from `~` or the root.
    pub cwd: String,
    pub aside: bool,
    /// How often each text without an id has come up.
    pub repeats: BTreeMap<Key, u32>,
}

/// A call that changes files. Worktrees are named by the hashes of their paths.
#[derive(Serialize, Deserialize)]
pub struct Edit {
    pub time: Option<Time>,
    pub worktree: Option<Key>,
    pub files: Vec<String>,
}

/// A call that runs `git commit`.
#[derive(Serialize, Deserialize)]
pub struct CommitCall {
    pub start: Time,
    pub end: Option<Time>,
    /// One for each commit; `None` for one in another repository.
    pub worktrees: Vec<Option<Key>>,
    /// The short ids in its output.
    pub printed: BTreeSet<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Ledger {
    version: u32,
    pub agent: String,
    pub conversation_id: String,
    pub detail: Detail,
    /// The hash of the settings that decide what is left out.
    pub rules: Key,
    /// Blocks that were made under other settings, and give way when their record is read again.
    pub outdated: BTreeSet<Key>,
    pub cursors: BTreeMap<Key, Cursor>,
    pub items: Vec<Item>,
    /// Each with its rank, and the message that it must be about.
    pub titles: Vec<(u8, String, Option<Key>)>,
    pub model: Option<String>,
    pub branches: Vec<String>,
    pub span: Option<(Time, Time)>,
    pub usage: BTreeMap<Key, u64>,
    /// The running totals of the conversation (0) and of each subagent.
    pub totals: BTreeMap<Key, Vec<u64>>,
    /// The call that started each subagent.
    pub spawned_by: BTreeMap<Key, Key>,
    /// Calls that touched an excluded file, whose results are withheld.
    pub withheld: BTreeSet<Key>,
    pub edits: BTreeMap<Key, Edit>,
    pub commands: Vec<String>,
    pub commit_calls: BTreeMap<Key, CommitCall>,
    /// For a process that one of those left running, and for each call that reads from it: that one.
    pub polls: BTreeMap<Key, Key>,
    /// The commits that it made, by their first ids; and the issues of their sessions.
    pub made: Vec<String>,
    pub issues: Vec<Issue>,
    /// The hash of what the log was last laid out from.
    pub written: Option<String>,
    #[serde(skip)]
    pub dir: PathBuf,
}

impl Ledger {
    pub fn load(workspace: &Workspace, log_id: &str) -> Result<Self> {
        let dir = workspace.state(DIR).join(log_id);
        let file = dir.join("ledger.json");
        let ledger = fs::read(&file, u64::MAX)?
            .and_then(|bytes| serde_json::from_slice::<Self>(&bytes).ok())
            .unwrap_or_default();
        if ledger.version > VERSION {
            return Err(Error::newer_format(file.display(), ledger.version, VERSION));
        }
        // After a power cut the blocks may be shorter than the contents say; the source is read again.
        let length = dir.join("blocks.md").metadata().map_or(0, |blocks| blocks.len());
        let is_whole = ledger.items.iter().all(|Item(.., at, size)| at + u64::from(*size) <= length);
        Ok(Self { version: VERSION, dir, ..if is_whole { ledger } else { Self::default() } })
    }

    pub fn in_dir(dir: &std::path::Path) -> Self {
        Self { dir: dir.to_owned(), ..Self::default() }
    }

    pub fn save(&self) -> Result<()> {
        let file = self.dir.join("ledger.json");
        fs::write(&file, serde_json::to_vec(self).doing("write", &file)?)
    }

    pub fn blocks(&self) -> PathBuf {
        self.dir.join("blocks.md")
    }

    /// The time worked, if the conversation was left and taken up again.
    pub fn active_seconds(&self) -> Option<i64> {
        let mut times: Vec<_> = self.items.iter().filter_map(|item| item.3).collect();
        times.sort_unstable();
        let away: i64 = times.windows(2).map(|pair| pair[1] - pair[0]).filter(|gap| *gap > PAUSE_SECONDS).sum();
        self.span.filter(|_| away > 0).map(|(start, end)| ((end - start).num_seconds() - away).max(0))
    }

    /// A subagent's running total starts from its parent's, whose history it replays.
    pub fn tokens(&self) -> u64 {
        let parents = self.totals.get(&0).map_or(&[][..], Vec::as_slice);
        let own = |(subagent, totals): (&Key, &Vec<u64>)| {
            let inherited = totals.iter().rfind(|total| *subagent != 0 && parents.contains(total));
            totals.last().unwrap_or(&0).saturating_sub(*inherited.unwrap_or(&0))
        };
        self.usage.values().copied().chain(self.totals.iter().map(own)).fold(0, u64::saturating_add)
    }
}

/// The log ids that have a ledger, each with how long ago that was last saved.
pub fn all(workspace: &Workspace) -> Vec<(String, std::time::Duration)> {
    let dirs = std::fs::read_dir(workspace.state(DIR)).into_iter().flatten().flatten();
    dirs.filter_map(|dir| {
        Some((dir.file_name().into_string().ok()?, dir.metadata().ok()?.modified().ok()?.elapsed().unwrap_or_default()))
    })
    .collect()
}

pub fn forget(workspace: &Workspace, log_id: &str) -> Result<()> {
    let dir = crate::base::path::confine(&workspace.state(DIR), log_id)?;
    fs::optional(std::fs::remove_dir_all(&dir)).map(drop).doing("remove", &dir)
}

pub fn forget_where(workspace: &Workspace, is_done: impl Fn(&str) -> bool) -> Result<()> {
    all(workspace).iter().filter(|(log_id, _)| is_done(log_id)).try_for_each(|(log_id, _)| forget(workspace, log_id))
}
