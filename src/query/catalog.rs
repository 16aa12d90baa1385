//! Every log that this clone can reach, one row each, wherever its bytes are.

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::sync::OnceLock;

use serde::Serialize;

use crate::archive::shared::{self, Shared, SharedLog};
use crate::archive::{Archive, Trigger};
use crate::base::error::{Error, Result};
use crate::base::issue::Issue;
use crate::base::text;
use crate::log::folder::Folder;
use crate::log::info::LogInfo;
use crate::log::scan;
use crate::log::types::Types;
use crate::workspace::Workspace;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Place {
    Local,
    Shared,
    Archive,
}

impl Place {
    pub fn name(self) -> &'static str {
        match self {
            Self::Local => "local",
            Self::Shared => "shared",
            Self::Archive => "archived",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub log: &'a LogInfo,
    pub place: Place,
    /// Whether the archive has a version of it, though there may be a local one too.
    pub archived: bool,
}

pub struct Catalog<'a> {
    pub workspace: &'a Workspace,
    pub types: Types<'a>,
    pub local: Vec<LogInfo>,
    /// Deleted from the folder by git, and waiting for `restore`.
    pub missing: Vec<LogInfo>,
    pub shared: Vec<SharedLog>,
    pub archive: Option<Archive<'a>>,
    remote: OnceLock<Result<Option<Shared<'a>>>>,
}

impl<'a> Catalog<'a> {
    fn empty(workspace: &'a Workspace) -> Self {
        let (local, missing, shared) = Default::default();
        Self { workspace, types: Types::new(workspace), local, missing, shared, remote: OnceLock::new(), archive: None }
    }

    pub fn local(workspace: &'a Workspace) -> Self {
        let empty = Self::empty(workspace);
        Self { local: scan::local(workspace, &empty.types), ..empty }
    }

    pub fn all(workspace: &'a Workspace) -> Result<Self> {
        Self::with(Archive::read(workspace)?)
    }

    /// The archive alone.
    pub fn archived(workspace: &'a Workspace) -> Result<Self> {
        Ok(Self { archive: Some(Archive::read(workspace)?), ..Self::empty(workspace) })
    }

    pub fn with(archive: Archive<'a>) -> Result<Self> {
        let (empty, mut shared) = (Self::empty(archive.workspace), shared::cached(archive.workspace)?);
        shared.retain(|shared| !archive.index.bars_from_sharing(&shared.log, &shared.sha256));
        let (mut local, missing) = scan::local_and_missing(archive.workspace, &empty.types);
        // A merge files logs under the issues that it closes, which their local copies do not say.
        for entry in archive.index.newest().filter(|entry| entry.trigger == Trigger::PrMerged) {
            if let Ok(position) = local.binary_search_by(|log| log.path.cmp(&entry.log.path)) {
                entry.log.issues().for_each(|issue| local[position].add_issue(issue));
            }
        }
        Ok(Self { local, missing, shared, archive: Some(archive), ..empty })
    }

    /// Asks the stores that are across a network, for when a log was not found without them.
    pub fn look_further(&mut self) {
        if let Some(Err(error)) =
            self.archive.as_mut().filter(|archive| archive.has_far_stores()).map(Archive::catch_up)
        {
            self.workspace.warn(format!("the store could not be searched: {}", error.with_fix()));
        }
    }

    pub fn is_purged(&self, log_id: &str) -> bool {
        self.archive.as_ref().is_some_and(|archive| archive.index.is_purged(log_id))
    }

    /// Oldest first.
    pub fn of_issue(&self, issue: &Issue) -> Vec<Row<'_>> {
        let mut rows = self.rows();
        rows.retain(|row| row.log.is_of(issue));
        rows.sort_by_key(|row| (row.log.date, &row.log.path));
        rows
    }

    /// The local copy of a log stands for its archived ones.
    pub fn rows(&self) -> Vec<Row<'_>> {
        let index = self.archive.as_ref().map(|archive| &archive.index);
        let archived = |log: &LogInfo| index.is_some_and(|index| !index.versions(&log.path).is_empty());
        let place = |log| if archived(log) { Place::Archive } else { Place::Local };
        let mut rows: Vec<_> =
            self.local.iter().map(|log| Row { log, place: Place::Local, archived: archived(log) }).collect();
        rows.extend(self.missing.iter().map(|log| Row { log, place: place(log), archived: archived(log) }));
        if !self.shared.is_empty() {
            let mut paths: HashSet<_> = rows.iter().map(|row| &row.log.path).collect();
            let others = self.shared.iter().rev().map(|shared| &shared.log).filter(|log| paths.insert(&log.path));
            rows.extend(
                others.map(|log| Row { log, place: Place::Shared, archived: archived(log) }).collect::<Vec<_>>(),
            );
        }
        if let Some(index) = index.filter(|index| !index.entries.is_empty()) {
            let paths: HashSet<_> = rows.iter().map(|row| &row.log.path).collect();
            // Moved to another folder since it was archived.
            let mut seen: HashSet<_> =
                rows.iter().map(|row| (&row.log.log_id, &row.log.log_type, row.log.date)).collect();
            let others = index
                .newest()
                .map(|entry| &entry.log)
                .filter(|log| !paths.contains(&log.path) && seen.insert((&log.log_id, &log.log_type, log.date)));
            rows.extend(others.map(|log| Row { log, place: Place::Archive, archived: true }).collect::<Vec<_>>());
        }
        rows
    }

    /// The log with this id, unique prefix of an id, or path.
    pub fn find(&self, name: &str) -> Result<Option<Row<'_>>> {
        let rows = self.rows();
        let starts = |id: &str| {
            !name.is_empty()
                && id.as_bytes().get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name.as_bytes()))
        };
        let by_path = |log: &LogInfo| {
            name.strip_suffix(&log.path).is_some_and(|before| before.is_empty() || before.ends_with('/'))
        };
        let tests: [&dyn Fn(&LogInfo) -> bool; 3] = [&|log| log.log_id == name, &by_path, &|log| starts(&log.log_id)];
        let found = tests
            .iter()
            .map(|test| rows.iter().filter(|row| test(row.log)).collect::<Vec<_>>())
            .find(|found| !found.is_empty());
        match found.as_deref() {
            None | Some([]) => Ok(None),
            Some([row]) => Ok(Some(**row)),
            Some(many) => Err(Error::new(format!("{name:?} could be any of {} logs", many.len()))
                .details(
                    many.iter().take(10).map(|row| format!("{}  {}", row.log.path, text::clip(&row.log.title, 60))),
                )
                .hint("give more of the id, or the path")),
        }
    }

    pub fn require(&self, name: &str) -> Result<Row<'_>> {
        self.find(name)?.ok_or_else(|| {
            Error::new(format!("there is no log {name:?}")).hint("to see what there is: git logs list --all")
        })
    }

    /// At most `limit` bytes.
    pub fn start_of(&self, row: Row, limit: usize) -> Result<Vec<u8>> {
        let file =
            (row.place == Place::Local).then(|| File::open(self.workspace.log_dir.join(&row.log.path)).ok()).flatten();
        let Some(file) = file else {
            let mut bytes = self.contents(row)?;
            bytes.truncate(limit);
            return Ok(bytes);
        };
        let mut bytes = Vec::with_capacity(limit.min(row.log.size as usize + 1));
        file.take(limit as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    pub fn contents(&self, row: Row) -> Result<Vec<u8>> {
        if let Some(bytes) = Folder(self.workspace).read(&row.log.path)? {
            return Ok(bytes);
        }
        if let Some(log) =
            self.shared.iter().rfind(|shared| row.place == Place::Shared && shared.log.path == row.log.path)
            && let Some(remote) =
                self.remote.get_or_init(|| Shared::open(self.workspace)).as_ref().map_err(Clone::clone)?
        {
            return remote.contents(log);
        }
        let archived =
            self.archive.as_ref().and_then(|archive| Some((archive, archive.index.versions(&row.log.path).last()?)));
        let (archive, entry) = archived
            .ok_or_else(|| Error::new(format!("{} was removed a moment ago", row.log.log_id)).hint("try again"))?;
        archive.contents(entry)
    }
}
