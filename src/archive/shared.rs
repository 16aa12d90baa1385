//! Logs on a remote's shared refs, on their way from the developers' clones to `ci`.
//!
//! A key is `shared/logs/YEAR/MONTH/CLONE/PATH`: each clone replaces only its own versions, so no
//! push can overwrite another's. A list of what was last fetched lets queries work offline.

use std::collections::{BTreeMap, HashSet};
use std::io::Read;

use serde::{Deserialize, Serialize};

use super::{Entry, Index, upload};
use crate::base::error::{Error, Result};
use crate::base::{fs, hash, json, path};
use crate::log::conversation::is_conversation;
use crate::log::document::Document;
use crate::log::folder::Folder;
use crate::log::info::{self, LogInfo};
use crate::log::types::Types;
use crate::log::{SIZE_LIMIT, secrets};
use crate::store::{GitStore, Put, Store};
use crate::workspace::Workspace;

const PREFIX: &str = "shared/logs/";
const LIST_FILE: &str = "shared.json";

#[derive(Clone, Serialize, Deserialize)]
pub struct SharedLog {
    pub log: LogInfo,
    pub sha256: String,
    pub key: String,
    blob: String,
}

#[derive(Default, Serialize, Deserialize)]
struct List {
    logs: Vec<SharedLog>,
}

pub struct Shared<'a> {
    workspace: &'a Workspace,
    store: GitStore,
    /// By path; of two clones' versions, the longer comes last.
    pub logs: Vec<SharedLog>,
}

/// What the last fetch found.
pub fn cached(workspace: &Workspace) -> Result<Vec<SharedLog>> {
    let list = workspace
        .settings
        .remote
        .as_ref()
        .map(|_| json::read_state::<List>(&workspace.state(LIST_FILE)))
        .transpose()?;
    Ok(list.flatten().unwrap_or_default().logs)
}

impl Index {
    /// The tombstones: content that has been archived for the team or has expired, and purged ids.
    pub fn bars_from_sharing(&self, log: &LogInfo, sha256: &str) -> bool {
        let is_it = |entry: &Entry| {
            (entry.elsewhere || self.team_stores.contains(&entry.store))
                && (entry.sha256 == sha256 || entry.shared_as.as_deref() == Some(sha256))
        };
        self.is_purged(&log.log_id)
            || self.expired.contains(sha256)
            || self.versions(&log.path).iter().any(|entry| is_it(entry))
    }

    /// Whether the log is a conversation that may not reach a git remote, a summary or a comment.
    /// This clone's setting speaks only for its own conversations, not for those it finds in a store.
    pub fn keeps_private(&self, workspace: &Workspace, log: &LogInfo, bytes: &[u8]) -> Result<bool> {
        Ok(self.is_anothers_private(workspace, &log.path)
            || (!workspace.settings.share_transcripts && is_conversation(bytes)?))
    }

    /// Editing it or archiving it again does not make it this clone's to pass on.
    pub(super) fn is_anothers_private(&self, workspace: &Workspace, path: &str) -> bool {
        let versions = self.versions(path);
        versions.last().is_some_and(|newest| !newest.shareable)
            && versions.iter().any(|entry| entry.is_private() && !entry.is_own(workspace))
    }
}

impl<'a> Shared<'a> {
    /// `None` if this clone does not share. Makes no request.
    pub fn open(workspace: &'a Workspace) -> Result<Option<Self>> {
        let open = |remote: &String| {
            Ok(Self { workspace, store: GitStore::open(workspace, remote)?, logs: cached(workspace)? })
        };
        workspace.settings.remote.as_ref().map(open).transpose()
    }

    /// Reads only the logs that are new since the last time.
    pub fn fetch(&mut self) -> Result<()> {
        let blobs = self.store.blobs(PREFIX)?;
        let mut known: BTreeMap<_, _> =
            std::mem::take(&mut self.logs).into_iter().map(|log| (log.key.clone(), log)).collect();
        let types = Types::new(self.workspace);
        for (key, blob) in blobs {
            match known
                .remove(&key)
                .filter(|log| log.blob == blob)
                .map_or_else(|| self.describe(&types, &key, blob), Ok)
            {
                Ok(log) => self.logs.push(log),
                Err(error) => self.workspace.warn(format!("skipped the shared {key}: {}", error.with_fix())),
            }
        }
        self.logs.sort_by(|a, b| (&a.log.path, a.log.size, &a.key).cmp(&(&b.log.path, b.log.size, &b.key)));
        json::write_state(&self.workspace.state(LIST_FILE), &List { logs: self.logs.clone() })
    }

    fn describe(&self, types: &Types, key: &str, blob: String) -> Result<SharedLog> {
        let log_path = key
            .splitn(6, '/')
            .nth(5)
            .filter(|path| info::is_markdown(path) && !path.split('/').any(|part| part.starts_with('.')));
        let log_path = log_path.ok_or_else(|| Error::new("it is not named like a log"))?;
        path::check_relative(log_path)?;
        let bytes = self.read(&blob)?;
        let log = LogInfo::read(log_path, bytes.len() as u64, &Document::parse(&bytes)?.fields, types, &mut |_| {});
        Ok(SharedLog {
            log: log.ok_or_else(|| Error::new("it is no log"))?,
            sha256: hash::sha256(bytes),
            key: key.to_owned(),
            blob,
        })
    }

    fn read(&self, blob: &str) -> Result<Vec<u8>> {
        fs::read_all(self.store.read_blob(blob)?.by_ref(), 0, SIZE_LIMIT)
    }

    pub fn contents(&self, log: &SharedLog) -> Result<Vec<u8>> {
        self.read(&log.blob).map_err(|error| error.hint("git logs sync"))
    }

    /// The logs that this clone put there.
    pub fn own(&self) -> Result<impl Iterator<Item = &SharedLog>> {
        let clone = self.workspace.clone_id()?;
        Ok(self.logs.iter().filter(move |log| log.key.split('/').nth(4) == Some(clone)))
    }

    /// Shares those of the local logs that may go and are not there yet. Gives their number; a log
    /// that holds a secret is an error, once the others have gone.
    pub fn publish(&mut self, index: &Index, logs: &[LogInfo]) -> Result<usize> {
        let workspace = self.workspace;
        self.fetch()?;
        let there: HashSet<_> = self.logs.iter().map(|shared| &shared.sha256).collect();
        let (mut count, mut refusal) = (0, None);
        for log in logs {
            let Some(bytes) = Folder(workspace).read(&log.path)? else { continue };
            let sha256 = hash::sha256(&bytes);
            let private = index.keeps_private(workspace, log, &bytes)?;
            if private || there.contains(&sha256) || index.bars_from_sharing(log, &sha256) {
                continue;
            } else if let Some(secret) = secrets::find(workspace.redactor()?, &log.path, &mut bytes.as_slice())?.first()
            {
                let error =
                    Error::new(format!("{} was not shared: its {} {}", log.log_id, secret.field, secret.problem));
                refusal = Some(error.hint("git logs validate --fix"));
                continue;
            }
            let key = format!("{PREFIX}{}/{}/{}", upload::month(log), workspace.clone_id()?, log.path);
            self.store.put(&key, &mut bytes.as_slice(), bytes.len() as u64, Put::Replace)?;
            count += 1;
        }
        if count > 0 {
            self.store.flush()?;
            self.fetch()?;
        }
        refusal.map_or(Ok(count), Err)
    }

    /// Takes logs off the refs and out of their history; but not one that has changed meanwhile.
    pub fn withdraw(&mut self, unwanted: impl Fn(&SharedLog) -> bool) -> Result<usize> {
        let seen: BTreeMap<_, _> =
            self.logs.iter().filter(|log| unwanted(log)).map(|log| (log.key.clone(), log.blob.clone())).collect();
        if !seen.is_empty() {
            self.store.delete_where(&Vec::from_iter(seen.keys().cloned()), &|key, blob| seen[key] == blob)?;
            self.fetch()?;
        }
        Ok(seen.len())
    }
}
