//! Remembers what each log's frontmatter said, so that a scan of many logs costs one `stat` each.
//!
//! An entry counts only while the file's size, inode and both times are what they were. Nobody can
//! set the change time, so an edit cannot hide. Deleting the cache loses nothing.

use std::borrow::Cow;
use std::path::Path;

use chrono::DateTime;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::info::{self, LogInfo};
use super::types::Types;
use crate::base::error::Result;
use crate::base::{fs, hash};
use crate::workspace::Workspace;

const FILE: &str = "scan.cache";
const PROBE_FILE: &str = "scan.probe";
/// Raise it whenever [`LogInfo::read`] comes to read a file differently.
const VERSION: u32 = 1;
/// Fewer logs than this are read in no time.
const WORTHWHILE: usize = 256;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Stamp {
    size: u64,
    inode: u64,
    modified: (i64, u32),
    changed: (i64, u32),
}

impl Stamp {
    #[cfg(unix)]
    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between systems")]
    fn of(dir: &std::fs::File, path: &str) -> Option<Self> {
        let stat = rustix::fs::statat(dir, path, rustix::fs::AtFlags::SYMLINK_NOFOLLOW).ok()?;
        Some(Self {
            size: stat.st_size as u64,
            inode: stat.st_ino as u64,
            modified: (stat.st_mtime as i64, stat.st_mtime_nsec as u32),
            changed: (stat.st_ctime as i64, stat.st_ctime_nsec as u32),
        })
    }

    /// Without a change time nothing is cached.
    #[cfg(not(unix))]
    fn of(_: &std::fs::File, _: &str) -> Option<Self> {
        None
    }

    /// A file changed in the same tick of the clock as it was read could change again unseen.
    fn is_before(self, now: Self) -> bool {
        let margin = if self.changed.1 == 0 { 2 } else { 0 };
        (self.changed.0 + margin, self.changed.1) < now.changed
    }
}

/// The path, and the file's [`Stamp`] and [`Packed`] log, still encoded.
type Entry<'a> = (&'a str, &'a [u8]);

#[derive(Serialize, Deserialize)]
struct Packed<'a> {
    #[serde(borrow)]
    words: [&'a str; 3],
    options: [Option<&'a str>; 4],
    date: Option<(i64, u32)>,
    #[serde(borrow)]
    issue: Option<Cow<'a, str>>,
    other_issues: Vec<String>,
    commits: Cow<'a, [String]>,
}

impl<'a> Packed<'a> {
    fn of(log: &'a LogInfo) -> Self {
        Self {
            words: [&log.log_type, &log.title, &log.status],
            options: [&log.branch, &log.environment, &log.audit_type, &log.agent].map(Option::as_deref),
            date: log.date.map(|date| (date.timestamp(), date.timestamp_subsec_nanos())),
            issue: log.issue_number.as_ref().map(|issue| issue.to_string().into()),
            other_issues: log.other_issues.iter().map(ToString::to_string).collect(),
            commits: Cow::Borrowed(&log.commits),
        }
    }

    fn unpack(self, path: &str, size: u64) -> LogInfo {
        let [log_type, title, status] = self.words.map(str::to_owned);
        let [branch, environment, audit_type, agent] = self.options.map(|text| text.map(str::to_owned));
        LogInfo {
            log_id: info::id_of(path).to_owned(),
            path: path.to_owned(),
            date: self.date.and_then(|(seconds, nanos)| DateTime::from_timestamp(seconds, nanos)),
            issue_number: self.issue.and_then(|issue| issue.parse().ok()),
            other_issues: self.other_issues.iter().filter_map(|issue| issue.parse().ok()).collect(),
            commits: self.commits.into_owned(),
            log_type,
            title,
            status,
            branch,
            environment,
            audit_type,
            agent,
            size,
        }
    }
}

/// What reading a file gave, and whether that may be remembered. One with a warning may not.
pub type Reading = (Option<LogInfo>, bool);

/// The logs among `paths`, which are sorted. Calls `read` for each that the cache cannot answer for.
pub fn scan(
    workspace: &Workspace,
    types: &Types,
    paths: &[String],
    read: impl Fn(&str) -> Reading + Sync,
) -> Vec<LogInfo> {
    let (file, key) = (workspace.state(FILE), key(workspace, types, paths.len()));
    let (Some(key), Ok(dir)) = (key, std::fs::File::open(&workspace.log_dir)) else {
        let _ = forget(workspace);
        return paths.par_iter().with_min_len(64).filter_map(|path| read(path).0).collect();
    };
    let bytes = std::fs::read(&file).unwrap_or_default();
    let entries = decode(&bytes, &key).unwrap_or_default();
    let mut rest = entries.iter().peekable();
    let known = paths.iter().map(|path| {
        while rest.next_if(|entry| entry.0 < path.as_str()).is_some() {}
        rest.next_if(|entry| entry.0 == path).map(|entry| entry.1)
    });
    let known: Vec<_> = known.collect();

    let now = std::sync::LazyLock::new(|| probe(&workspace.state_dir));
    let look = |(path, known): (&String, &Option<&[u8]>)| {
        let stamp = Stamp::of(&dir, path);
        let cached = known.and_then(|bytes| postcard::from_bytes::<(Stamp, Option<Packed>)>(bytes).ok());
        if let Some((own, packed)) = cached.filter(|(own, _)| Some(*own) == stamp) {
            return (packed.map(|packed| packed.unpack(path, own.size)), (stamp, true));
        }
        // The clock is read before the file is.
        let stamp = stamp.filter(|stamp| now.is_some_and(|now| stamp.is_before(now)));
        let (log, is_clean) = read(path);
        (log, (stamp.filter(|_| is_clean), false))
    };
    let (logs, stamps): (Vec<_>, Vec<_>) = paths.par_iter().zip(&known).with_min_len(64).map(look).unzip();

    let hits = stamps.iter().filter(|(_, hit)| *hit).count();
    let learnt = stamps.iter().filter(|(stamp, hit)| stamp.is_some() && !hit).count();
    // At once if an entry is out of date: it may hold a title that its owner has taken back.
    if hits < entries.len() || learnt > paths.len() / WORTHWHILE {
        drop((known, entries));
        drop(bytes);
        let kept = paths
            .iter()
            .zip(&logs)
            .zip(&stamps)
            .filter_map(|((path, log), (stamp, _))| Some((path.as_str(), (*stamp)?, log.as_ref())));
        let _ = encode(&key, kept).map(|bytes| fs::write(&file, bytes));
    }
    // `filter_map` reuses the vector, where `flatten` would make a second.
    #[allow(clippy::filter_map_identity)]
    logs.into_iter().filter_map(|log| log).collect()
}

pub fn forget(workspace: &Workspace) -> Result<()> {
    fs::remove(&workspace.state(FILE)).map(drop)
}

/// All that a reading depends on besides the file.
fn key(workspace: &Workspace, types: &Types, count: usize) -> Option<String> {
    let traits = types.names().map(|name| (name, types.get(name).ok().map(|own| own.traits.date_field.clone())));
    (count >= WORTHWHILE).then(|| {
        hash::sha256(format!(
            "{VERSION} {} {:?} {:?}",
            env!("CARGO_PKG_VERSION"),
            workspace.log_dir,
            traits.collect::<Vec<_>>()
        ))
    })
}

/// The time by the file system's own clock.
fn probe(state_dir: &Path) -> Option<Stamp> {
    fs::in_dir(state_dir, || std::fs::write(state_dir.join(PROBE_FILE), "now")).ok()?;
    Stamp::of(&std::fs::File::open(state_dir).ok()?, PROBE_FILE)
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

fn encode<'a>(key: &str, logs: impl Iterator<Item = (&'a str, Stamp, Option<&'a LogInfo>)>) -> Option<Vec<u8>> {
    let (mut bytes, mut one) = (key.as_bytes().to_vec(), Vec::new());
    for (path, stamp, log) in logs {
        one.clear();
        one = postcard::to_extend(&(stamp, log.map(Packed::of)), one).ok()?;
        bytes = postcard::to_extend(&(path, &one), bytes).ok()?;
    }
    bytes.extend(checksum(&bytes));
    Some(bytes)
}

fn decode<'a>(bytes: &'a [u8], key: &str) -> Option<Vec<Entry<'a>>> {
    let (bytes, _) = bytes.split_last_chunk().filter(|(bytes, sum)| checksum(bytes) == **sum)?;
    let (mut rest, mut entries) = (bytes.strip_prefix(key.as_bytes())?, Vec::new());
    while !rest.is_empty() {
        let entry;
        (entry, rest) = postcard::take_from_bytes(rest).ok()?;
        entries.push(entry);
    }
    Some(entries)
}
