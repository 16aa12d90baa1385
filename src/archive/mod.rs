//! The archive: the stores that this clone uses, and the index of what they hold.
//!
//! The manifests in a store are the truth and the index is their cache. Every change goes in one
//! order, so that a kill at any point loses nothing: write the data, then what refers to it; and
//! remove the reference, then the data.

pub mod cleanup;
mod entry;
pub mod facts;
mod index;
mod legacy;
mod manifest;
mod pack;
pub mod purge;
pub mod report;
pub mod restore;
pub mod run;
pub mod shared;
mod upload;
pub mod verify;

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use crate::base::json;
use crate::base::lock::Lock;
use crate::config::settings::LOCAL_STORE;
use crate::store::{Location, Store};
use crate::workspace::Workspace;
pub use entry::{Entry, Trigger};
pub use index::{FILE as INDEX_FILE, Index};

/// Requests in flight at once. Each holds at most a few MiB.
const CONCURRENCY: usize = 16;
const LOCK_FILE: &str = "archive.lock";
const USED_STORES_FILE: &str = "stores.json";

/// The stores that this clone has written to. The index names stores too, but it could have come
/// with a commit, so it is never the reason to contact one.
#[derive(Default, Serialize, Deserialize)]
struct UsedStores {
    stores: BTreeSet<String>,
}

pub struct Archive<'a> {
    pub workspace: &'a Workspace,
    pub index: Index,
    /// Where this clone archives to.
    pub home: Location,
    /// Records that were not taken in, and why.
    pub refused: Vec<String>,
    known: BTreeMap<String, Location>,
    opened: Mutex<BTreeMap<String, Arc<dyn Store>>>,
    /// Present while this process may change the stores and the index.
    lock: Option<Lock>,
}

impl<'a> Archive<'a> {
    /// For a command that changes the archive. Waits for any other such command.
    pub fn lock(workspace: &'a Workspace) -> Result<Self> {
        Self::load(workspace, Some(Lock::wait(&workspace.state(LOCK_FILE))?))
    }

    /// For a dry run: what is learnt from the stores is not saved.
    pub fn preview(workspace: &'a Workspace) -> Result<Self> {
        Self::load(workspace, None)
    }

    pub fn open(workspace: &'a Workspace, dry_run: bool) -> Result<Self> {
        if dry_run { Self::preview(workspace) } else { Self::lock(workspace) }
    }

    /// For a query. Uses the network only to rebuild an index that is gone.
    pub fn read(workspace: &'a Workspace) -> Result<Self> {
        let mut archive = Self::load(workspace, Lock::within(&workspace.state(LOCK_FILE), Duration::ZERO)?)?;
        let (rebuild, home) = (archive.index.is_new, archive.home.clone());
        let unreachable = archive.catch_up_with(|location| location.is_near() || (rebuild && *location == home))?;
        if rebuild && !home.is_near() && unreachable.is_empty() {
            // Saved even if it is empty, so that the next query need not ask again.
            archive.index.touch();
        }
        for (url, error) in unreachable {
            workspace.warn(format!("logs archived in {url} may be missing: {}", error.with_fix()));
        }
        if let Err(error) = archive.save() {
            workspace.warn(error.with_fix());
        }
        archive.lock = None;
        Ok(archive)
    }

    fn load(workspace: &'a Workspace, lock: Option<Lock>) -> Result<Self> {
        let home = Location::parse(&workspace.settings.store, &workspace.root)
            .map_err(|error| error.context("git config logs.store"))?;
        let used: UsedStores = json::read_state(&workspace.state(USED_STORES_FILE))?.unwrap_or_default();
        let others = used.stores.iter().filter_map(|url| Location::parse(url, &workspace.root).ok());
        let remote = workspace.settings.remote.clone().map(Location::Git);
        let team = workspace.config.storage.team_url().and_then(|url| Location::parse(&url, &workspace.root).ok());
        let team_stores = remote.iter().chain(&team).map(Location::url).filter(|url| url != LOCAL_STORE).collect();
        let known = others
            .chain(remote)
            .chain([Location::Local, home.clone()])
            .map(|location| (location.url(), location))
            .collect();
        let mut refused = Vec::new();
        let mut index = Index::load(workspace, lock.is_some(), &mut refused)?;
        index.team_stores = team_stores;
        refused.iter().for_each(|refusal| workspace.warn(refusal));
        Ok(Self { workspace, index, home, refused, known, opened: Mutex::default(), lock })
    }

    /// Reads the manifests that the index has not seen. Fails if the home store cannot be read.
    pub fn catch_up(&mut self) -> Result<()> {
        let mut result = Ok(());
        for (url, error) in self.catch_up_with(|_| true)? {
            if url == self.home.url() {
                result = Err(error);
            } else {
                self.workspace.warn(format!("the store {url} could not be read: {}", error.with_fix()));
            }
        }
        result
    }

    /// As [`Archive::catch_up`], for the remote that logs are shared with, whose manifests are the
    /// tombstones for sharing.
    pub fn catch_up_with_remote(&mut self) -> Result<()> {
        let remote = self.workspace.settings.remote.clone().map(Location::Git);
        self.catch_up_with(|location| Some(location) == remote.as_ref())?.pop().map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Whether a store across a network may know of logs that the index does not.
    pub fn has_far_stores(&self) -> bool {
        self.known.values().any(|location| !location.is_near())
    }

    /// Adds a merge commit, given by path, to logs that are archived already.
    pub fn note_merges(&mut self, merges: std::collections::HashMap<String, String>) -> Result<()> {
        let home = self.home.url();
        let entries = merges.into_iter().filter_map(|(path, commit)| {
            Some((self.index.versions(&path).last().filter(|entry| entry.store == home)?, commit))
        });
        let records = entries.map(|(entry, commit)| {
            manifest::Record::Archived(Box::new(Entry { merge_commit: Some(commit), ..entry.for_manifest() }))
        });
        self.record(&home, records.collect())
    }

    /// Gives the stores that could not be reached. A manifest from a later release is an error.
    fn catch_up_with(&mut self, wanted: impl Fn(&Location) -> bool) -> Result<Vec<(String, Error)>> {
        let mut unreachable = Vec::new();
        for (url, location) in self.known.clone().into_iter().filter(|(_, location)| wanted(location)) {
            let seen = self.index.manifests.get(&url);
            let unseen = self.store(&url).and_then(|store| {
                let mut keys = manifest::list(&*store)?;
                keys.retain(|key| seen.is_none_or(|seen| !seen.contains(key)));
                Ok((store, keys))
            });
            let (store, keys) = match unseen {
                Ok(unseen) => unseen,
                Err(error) => {
                    unreachable.push((url, error));
                    continue;
                }
            };
            let mut records = Vec::new();
            for (key, contents) in keys.iter().zip(in_parallel(&keys, |key| manifest::read(&*store, key))) {
                match contents {
                    Ok(contents) if contents.newer.is_some() => {
                        return Err(Error::newer_format(
                            format!("the manifest {key}"),
                            contents.newer.unwrap_or_default(),
                            manifest::VERSION,
                        ));
                    }
                    Ok(contents) => {
                        // A manifest with a bad record is read again each time, so that it is never forgotten.
                        if contents.refused.is_empty() {
                            self.index.saw_manifest(&url, key);
                        }
                        contents.refused.iter().for_each(|refusal| self.workspace.warn(refusal));
                        self.refused.extend(contents.refused);
                        records.extend(contents.records);
                    }
                    Err(error) => unreachable.push((url.clone(), error)),
                }
            }
            self.index.apply(self.workspace, &location, records);
        }
        Ok(unreachable)
    }

    pub fn save(&mut self) -> Result<()> {
        if self.lock.is_some() { self.index.save(self.workspace) } else { Ok(()) }
    }

    fn store(&self, url: &str) -> Result<Arc<dyn Store>> {
        let location = self.known.get(url).ok_or_else(|| {
            let argument = if url == legacy::UNNAMED_STORE { "URL".into() } else { crate::base::text::shell_word(url) };
            Error::new(format!("it is in the store {url}, which this clone does not use"))
                .hint(format!("to use it: git logs init --store {argument}"))
        })?;
        let mut opened = self.opened.lock().map_err(|_| Error::new("a store failed to open"))?;
        if !opened.contains_key(url) {
            self.check_mounted(url, location)?;
            opened.insert(url.to_owned(), location.open(self.workspace)?.into());
        }
        Ok(Arc::clone(&opened[url]))
    }

    /// A share that is not mounted must not be made afresh on the disk beneath it, nor taken for empty.
    fn check_mounted(&self, url: &str, location: &Location) -> Result<()> {
        let Location::Directory(folder) = location else { return Ok(()) };
        let top = folder.join("archive");
        let has_logs = || self.index.entries.iter().any(|entry| entry.store == url && entry.plugin.is_none());
        if top.exists() || !(self.index.manifests.contains_key(url) || has_logs()) {
            return Ok(());
        }
        let top = crate::base::text::shell_word(&top.to_string_lossy());
        Err(Error::new(format!("the store {} is gone or empty", folder.display()))
            .hint(format!("mount it (if it is lost for good: mkdir -p {top} && git logs verify --repair)")))
    }

    /// Call before the first write to a store, so that its logs stay in reach if `logs.store` changes.
    fn remember_home(&self) -> Result<()> {
        let file = self.workspace.state(USED_STORES_FILE);
        let mut used: UsedStores = json::read_state(&file)?.unwrap_or_default();
        if used.stores.insert(self.home.url()) { json::write_state(&file, &used) } else { Ok(()) }
    }

    /// Whether the conversation at this path may be passed on. What `ci` archives was shared on purpose.
    fn may_share(&self, path: &str) -> bool {
        self.workspace.is_ci
            || (self.workspace.settings.share_transcripts && !self.index.is_anothers_private(self.workspace, path))
    }

    /// Whether it stays in the `local` store, because the home store is a git remote.
    fn holds_back(&self, path: &str) -> bool {
        matches!(self.home, Location::Git(_)) && !self.may_share(path)
    }

    /// Whether the entry is where this clone would put it today.
    fn is_at_home(&self, entry: &Entry) -> bool {
        entry.store == self.home.url()
            || (entry.conversation && entry.store == LOCAL_STORE && self.holds_back(&entry.log.path))
    }

    /// Copies an archived log to `out`, and fails if it is not what was archived.
    fn read_into(&self, entry: &Entry, out: &mut dyn Write) -> Result<()> {
        pack::unpack(&*self.store(&entry.store)?, entry, out).map(drop)
    }

    pub fn contents(&self, entry: &Entry) -> Result<Vec<u8>> {
        let fetched = self.store(&entry.store).ok().and_then(|store| {
            let mut bytes = Vec::new();
            matches!(pack::check(store.get_without_network(&entry.key)?, entry, &mut bytes), Ok(pack::Found::Intact(_)))
                .then_some(bytes)
        });
        if let Some(bytes) = fetched {
            return Ok(bytes);
        }
        let mut bytes = Vec::new();
        self.read_into(entry, &mut bytes)
            .map_err(|error| error.context(format!("could not read {} from the archive", entry.log.log_id)))?;
        Ok(bytes)
    }

    /// How many objects have vanished from a git remote that this clone could put back.
    pub fn lost_objects(&self) -> Result<usize> {
        self.remotes().map(|url| self.store(url)?.lost()).sum()
    }

    fn remotes(&self) -> impl Iterator<Item = &String> {
        let shared_with = self.workspace.settings.remote.clone().map(Location::Git);
        self.known
            .iter()
            .filter(move |(_, location)| {
                matches!(location, Location::Git(_))
                    && (**location == self.home || Some(*location) == shared_with.as_ref())
            })
            .map(|(url, _)| url)
    }

    /// Takes the logs that `unwanted` picks off the shared refs, if this clone shares.
    fn withdraw_shared(&self, unwanted: impl Fn(&shared::SharedLog) -> bool) -> Result<()> {
        let Some(mut shared) = shared::Shared::open(self.workspace)? else { return Ok(()) };
        shared.fetch()?;
        shared.withdraw(unwanted).map(drop)
    }

    /// Writes one manifest, and takes its records into the index.
    fn record(&mut self, url: &str, records: Vec<manifest::Record>) -> Result<()> {
        if !records.is_empty() {
            let key = manifest::write(self.workspace, &*self.store(url)?, &records)?;
            self.index.saw_manifest(url, &key);
            // So that a clone without the bucket's keys can list these logs, and knows not to share them.
            let is_elsewhere = self.workspace.is_ci && !matches!(self.known[url], Location::Git(_));
            for remote in self.remotes().filter(|_| is_elsewhere) {
                let mut copies = records.clone();
                copies.retain(|record| !matches!(record, manifest::Record::Archived(entry) if entry.is_private()));
                copies.iter_mut().for_each(|record| {
                    if let manifest::Record::Archived(entry) = record {
                        entry.elsewhere = true
                    }
                });
                if !copies.is_empty() {
                    manifest::write(self.workspace, &*self.store(remote)?, &copies)?;
                }
            }
            self.index.apply(self.workspace, &self.known[url], records);
        }
        Ok(())
    }

    /// Deletes the objects whose references are gone. A killed run leaves them to the next.
    fn delete_doomed(&mut self) -> Result<()> {
        for (url, mut keys) in self.index.doomed.clone() {
            if let Some(store) = self.known.contains_key(&url).then(|| self.store(&url)) {
                for entry in self.index.entries.iter().filter(|entry| entry.store == url) {
                    keys.remove(&entry.key);
                }
                crate::base::failpoint::reach("before-delete")?;
                store?.delete(&Vec::from_iter(keys))?;
            }
            self.index.doomed.remove(&url);
            self.index.touch();
        }
        Ok(())
    }
}

/// Runs store requests side by side, and gives the results in order.
fn in_parallel<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync + Send) -> Vec<R> {
    use rayon::prelude::*;
    let pool = (items.len() > 1)
        .then(|| rayon::ThreadPoolBuilder::new().num_threads(CONCURRENCY.min(items.len())).build().ok())
        .flatten();
    match pool {
        Some(pool) => pool.install(|| items.par_iter().with_max_len(8).map(work).collect()),
        None => items.iter().map(work).collect(),
    }
}
