//! Erases logs everywhere this clone can reach, and leaves a tombstone so that they stay erased.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::entry::LOGS_PREFIX;
use super::manifest::{self, Record};
use super::{Archive, index, upload};
use crate::base::error::Result;
use crate::base::{failpoint, fs, json};
use crate::capture::agents;
use crate::log::folder::{self, Folder};
use crate::log::{cache, info, stash};
use crate::workspace::Workspace;

const PENDING_FILE: &str = "purging.json";

/// A purge that was begun. Its logs may be gone from the index already, and must still be nameable.
#[derive(Default, Serialize, Deserialize)]
struct Pending {
    ids: BTreeSet<String>,
}

pub fn pending(workspace: &Workspace) -> Result<BTreeSet<String>> {
    Ok(json::read_state::<Pending>(&workspace.state(PENDING_FILE))?.unwrap_or_default().ids)
}

impl Archive<'_> {
    /// Also finishes any purge that was interrupted.
    pub fn purge(&mut self, ids: &BTreeSet<String>) -> Result<()> {
        let (workspace, file) = (self.workspace, self.workspace.state(PENDING_FILE));
        let ids = &pending(workspace)? | ids;
        // All first: once one store has the tombstone, the index no longer shows that another is unmounted.
        self.known.keys().try_for_each(|url| self.store(url).map(drop))?;
        json::write_state(&file, &Pending { ids: ids.clone() })?;
        self.remember_home()?;
        for url in self.known.keys().cloned().collect::<Vec<_>>() {
            self.purge_store(&url, &ids)?;
        }
        self.delete_doomed()?;
        self.withdraw_shared(|shared| ids.contains(&shared.log.log_id))?;
        self.index.retired_keys.retain(|key| !ids.iter().any(|id| upload::is_key_of(key, id)));
        self.index.touch();
        self.save()?;
        erase_locally(workspace, &ids)?;
        fs::remove(&file).map(drop)
    }

    /// Erases from this clone's stores what was purged by one that could not reach them.
    /// Gives the number of logs.
    pub fn finish_purges(&mut self, dry_run: bool) -> Result<usize> {
        let ids = std::mem::take(&mut self.index.half_purged);
        if !ids.is_empty() && !dry_run {
            self.purge(&ids)?;
        }
        Ok(ids.len())
    }

    /// The stores that have one of these logs, and that a purge from this clone cannot reach.
    pub fn unused_stores_with(&self, ids: &BTreeSet<String>) -> BTreeSet<String> {
        let entries = self.index.entries.iter().filter(|entry| ids.contains(&entry.log.log_id));
        entries.map(|entry| entry.store.clone()).filter(|store| !self.known.contains_key(store)).collect()
    }

    pub fn unused_team_store(&self) -> Option<String> {
        self.index.team_stores.iter().find(|url| !self.known.contains_key(*url)).cloned()
    }

    fn purge_store(&mut self, url: &str, ids: &BTreeSet<String>) -> Result<()> {
        let (store, at) = (self.store(url)?, self.workspace.now());
        store.put_back_lost()?;
        self.record(url, ids.iter().map(|id| Record::Purged { log_id_sha256: index::id_hash(id), at }).collect())?;

        // By listing, since a killed run can leave an object that no manifest names.
        let is_theirs = |key: &str| ids.iter().any(|id| upload::is_key_of(key, id));
        let objects = store.list(LOGS_PREFIX)?.into_iter().map(|(key, _)| key).filter(|key| is_theirs(key));
        self.index.doomed.entry(url.to_owned()).or_default().extend(objects);

        // A manifest holds titles, which may be the very thing to erase.
        for key in manifest::list(&*store)? {
            let mut contents = manifest::read(&*store, &key)?;
            let count = contents.records.len();
            contents.records.retain(|record| match record {
                Record::Archived(entry) => !ids.contains(&entry.log.log_id),
                Record::Expired { key, .. } => !is_theirs(key),
                Record::Purged { .. } => true,
            });
            if contents.records.len() < count {
                self.record(url, contents.records)?;
                failpoint::reach("before-delete")?;
                store.delete(&[key])?;
            }
        }
        Ok(())
    }
}

fn erase_locally(workspace: &Workspace, ids: &BTreeSet<String>) -> Result<()> {
    let (folder, _importing) = (Folder(workspace), agents::import::lock(workspace)?);
    ids.iter().try_for_each(|id| agents::forget(workspace, id))?;
    let _lock = folder.lock()?;
    for dir in [workspace.log_dir.clone(), folder.spare_dir()] {
        for path in folder::markdown_files(&dir, &mut |warning| workspace.warn(warning))
            .iter()
            .filter(|path| ids.contains(info::id_of(path)))
        {
            folder.erase(path)?;
        }
    }
    let files = walkdir::WalkDir::new(&workspace.log_dir).into_iter().flatten();
    for file in
        files.filter(|file| file.file_name().to_str().and_then(stash::edited_id).is_some_and(|id| ids.contains(id)))
    {
        fs::remove(file.path())?;
    }
    folder.sweep();
    cache::forget(workspace)?;
    fs::remove(&workspace.default_report())?;
    for backup in std::fs::read_dir(workspace.state(index::BACKUP_DIR)).into_iter().flatten().flatten() {
        let text = std::fs::read(backup.path()).unwrap_or_default();
        if ids.iter().any(|id| memchr::memmem::find(&text, id.as_bytes()).is_some()) {
            fs::remove(&backup.path())?;
        }
    }
    Ok(())
}
