//! `.archive-index.json`: what the stores hold, so that queries need not ask them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{BufReader, Write};
use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::entry::Entry;
use super::legacy;
use super::manifest::Record;
use crate::base::error::{Context, Error, Result};
use crate::base::json::Map;
use crate::base::{failpoint, hash};
use crate::log::folder::Folder;
use crate::store::Location;
use crate::workspace::Workspace;

pub const FILE: &str = ".archive-index.json";
pub const BACKUP_DIR: &str = "index-backups";
const FORMAT: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Index {
    /// In the order of [`Entry::order`].
    #[serde(rename = "archives", skip_serializing)]
    #[expect(clippy::vec_box, reason = "a large run moves and sorts these, and copies would double its memory")]
    pub entries: Vec<Box<Entry>>,
    git_logs_format: u32,
    /// For each store, the manifests that are accounted for.
    pub(super) manifests: BTreeMap<String, BTreeSet<String>>,
    /// The hashes of contents that expired, and the keys that they had.
    pub(super) expired: BTreeSet<String>,
    pub(super) retired_keys: BTreeSet<String>,
    /// The hashes of ids that were purged.
    pub(super) purged: BTreeSet<String>,
    /// For each store, the objects that are still to be deleted.
    pub(super) doomed: BTreeMap<String, BTreeSet<String>>,
    /// What the plugin's index held that has no place here.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub(super) plugin: Map,
    /// The stores that teammates and `ci` read, as opposed to this developer's own.
    #[serde(skip)]
    pub(super) team_stores: Vec<String>,
    /// Purged logs that a store's manifests turned out to list still.
    #[serde(skip)]
    pub(super) half_purged: BTreeSet<String>,
    /// There was no usable file.
    #[serde(skip)]
    pub(super) is_new: bool,
    #[serde(skip)]
    changed: bool,
}

/// An id may itself be what had to be erased, so a tombstone holds its hash.
pub fn id_hash(log_id: &str) -> String {
    hash::sha256(log_id.to_ascii_lowercase())
}

impl Index {
    pub(super) fn load(workspace: &Workspace, may_write: bool, refused: &mut Vec<String>) -> Result<Self> {
        let Some(path) = Folder(workspace).find(FILE)? else { return Ok(Self { is_new: true, ..Self::default() }) };
        let open = || File::open(&path).map(|file| BufReader::with_capacity(1 << 16, file)).doing("read", &path);
        let mut index = match serde_json::from_reader::<_, Self>(open()?) {
            Ok(index) if index.git_logs_format == FORMAT => {
                // Put back beside the logs; but not into a folder that `git stash -a` has yet to return.
                Self { changed: !path.starts_with(&workspace.log_dir) && workspace.log_dir.exists(), ..index }
            }
            _ => {
                let index = match serde_json::from_str::<Map>(
                    &crate::base::text::decode(&std::fs::read(&path).doing("read", &path)?).text,
                ) {
                    Ok(fields) => Self::from_other_format(workspace, fields)?,
                    Err(cause) => {
                        workspace.warn(format!(
                            "{} is damaged ({cause}); it is rebuilt from the store",
                            workspace.shown(FILE)
                        ));
                        Self { is_new: true, ..Self::default() }
                    }
                };
                if may_write {
                    let bytes = std::fs::read(&path).doing("read", &path)?;
                    crate::base::fs::write(
                        &workspace.state(BACKUP_DIR).join(format!("{}.json", &hash::sha256(&bytes)[..12])),
                        bytes,
                    )?;
                }
                Self { changed: true, ..index }
            }
        };
        index.entries.retain(|entry| {
            let refusal = entry
                .check()
                .err()
                .map(|error| format!("refused {} in {}: {error}", entry.log.log_id, workspace.shown(FILE)));
            refused.extend(refusal.clone());
            refusal.is_none()
        });
        if !refused.is_empty() {
            index.forget_manifests();
        }
        index.sort();
        Ok(index)
    }

    fn from_other_format(workspace: &Workspace, mut fields: Map) -> Result<Self> {
        let major =
            ["version", "schema_version"].iter().filter_map(|key| crate::config::major(fields.get(*key)?)).max();
        let format = fields.get("git_logs_format").and_then(Value::as_u64);
        if major > Some(2) {
            return Err(Error::newer_format(workspace.shown(FILE), major.unwrap_or_default(), "2.0"));
        } else if format > Some(FORMAT.into()) {
            return Err(Error::newer_format(workspace.shown(FILE), format.unwrap_or_default(), FORMAT));
        }
        let archives = fields.shift_remove("archives");
        let mut index = match format {
            Some(_) => serde_json::from_value(fields.into()).unwrap_or_default(),
            None => Self { plugin: fields, is_new: true, ..Self::default() },
        };
        index.forget_manifests();
        legacy::migrate(workspace, archives, &mut index);
        Ok(index)
    }

    pub(super) fn save(&mut self, workspace: &Workspace) -> Result<()> {
        if !self.changed {
            return Ok(());
        }
        let mut by_type = BTreeMap::<_, (usize, u64)>::new();
        for entry in &self.entries {
            let (count, size) = by_type.entry(&entry.log.log_type).or_default();
            (*count, *size) = (*count + 1, *size + entry.log.size);
        }
        let megabytes = |size: u64| (size as f64 / f64::from(1 << 20) * 1e6).round() / 1e6;
        let by_type: Map = by_type
            .into_iter()
            .map(|(name, (count, size))| (name.clone(), json!({"count": count, "total_size_mb": megabytes(size)})))
            .collect();
        self.git_logs_format = FORMAT;
        let mut head = crate::base::json::object(json!({"version": "2.0", "type_aware": true, "by_type": by_type}));
        head.extend(crate::base::json::object(serde_json::to_value(&*self)?));
        failpoint::reach("before-index")?;
        // An entry a line, written as it goes: the file can be large.
        Folder(workspace).write_with(FILE, true, |out: &mut dyn Write| {
            out.write_all(b"{\n")?;
            head.iter().try_for_each(|(key, value)| writeln!(out, "  {key:?}: {value},"))?;
            out.write_all(b"  \"archives\": [")?;
            for (position, entry) in self.entries.iter().enumerate() {
                out.write_all(if position == 0 { b"\n    " } else { b",\n    " })?;
                out.write_all(&serde_json::to_vec(entry)?)?;
            }
            Ok(out.write_all(b"\n  ]\n}\n")?)
        })?;
        self.changed = false;
        Ok(failpoint::reach("after-index")?)
    }

    pub(super) fn touch(&mut self) {
        self.changed = true;
    }

    pub(super) fn saw_manifest(&mut self, store: &str, key: &str) {
        self.changed |= self.manifests.entry(store.to_owned()).or_default().insert(key.to_owned());
    }

    /// Makes the next catch-up read every manifest.
    pub(super) fn forget_manifests(&mut self) {
        self.changed |= !std::mem::take(&mut self.manifests).is_empty();
    }

    /// Takes in records from `location`. Their order does not matter, and neither do repeats.
    pub(super) fn apply(&mut self, workspace: &Workspace, location: &Location, records: Vec<Record>) {
        if records.is_empty() {
            return;
        }
        let url = location.url();
        self.entries.reserve_exact(records.len());
        for record in records {
            match record {
                Record::Archived(mut entry) => {
                    // Each clone has its own name for a folder or a remote.
                    if entry.elsewhere {
                        entry.cloud_url = format!("{}/{}", entry.store, entry.key);
                    } else {
                        entry.store.clone_from(&url);
                        entry.cloud_url = location.object_url(workspace, &entry.key);
                    }
                    entry.local_path = workspace.shown(&entry.log.path);
                    self.entries.push(entry);
                }
                Record::Expired { sha256, key, .. } => {
                    self.expired.insert(sha256);
                    self.retired_keys.insert(key);
                }
                Record::Purged { log_id_sha256, .. } => drop(self.purged.insert(log_id_sha256)),
            }
        }
        let mut entries = std::mem::take(&mut self.entries);
        let erased: Vec<_> = entries.extract_if(.., |entry| self.is_erased(entry)).collect();
        for entry in erased {
            self.half_purged.extend(self.is_purged(&entry.log.log_id).then_some(entry.log.log_id));
            self.doomed.entry(entry.store).or_default().insert(entry.key);
        }
        self.entries = entries;
        self.sort();
        self.changed = true;
    }

    fn is_erased(&self, entry: &Entry) -> bool {
        self.is_purged(&entry.log.log_id)
            || (self.expired.contains(&entry.sha256) && self.retired_keys.contains(&entry.key))
    }

    /// Stable, so that of two equal entries the one with this clone's own notes stays.
    fn sort(&mut self) {
        if !self.entries.is_sorted_by(|a, b| a.order() <= b.order()) {
            self.entries.sort_by(|a, b| a.order().cmp(&b.order()));
        }
        self.entries.dedup_by(|later, kept| {
            let same = (&later.log.path, later.revision, &later.sha256, &later.store, &later.key)
                == (&kept.log.path, kept.revision, &kept.sha256, &kept.store, &kept.key);
            if same && kept.merge_commit.is_none() {
                kept.merge_commit = later.merge_commit.take();
            }
            same
        });
    }

    pub fn is_purged(&self, log_id: &str) -> bool {
        !self.purged.is_empty() && self.purged.contains(&id_hash(log_id))
    }

    fn range(&self, path: &str) -> Range<usize> {
        self.entries.partition_point(|entry| entry.log.path.as_str() < path)
            ..self.entries.partition_point(|entry| entry.log.path.as_str() <= path)
    }

    /// Oldest first.
    pub fn versions(&self, path: &str) -> &[Box<Entry>] {
        &self.entries[self.range(path)]
    }

    /// Notes what became of a log's local copy.
    pub(super) fn note(&mut self, path: &str, change: impl Fn(&mut Entry)) {
        let range = self.range(path);
        self.changed |= !range.is_empty();
        self.entries[range].iter_mut().for_each(|entry| change(entry));
    }

    /// The newest version of each log.
    pub fn newest(&self) -> impl Iterator<Item = &Entry> {
        self.entries.chunk_by(|a, b| a.log.path == b.log.path).filter_map(|versions| versions.last().map(AsRef::as_ref))
    }
}
