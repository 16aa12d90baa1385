//! The files that a commit changed. git2's own diff visits the whole tree and reads the index,
//! so this walks only the subtrees that differ: its cost follows the commit, not the repository.

use std::cmp::Ordering;

use git2::{DiffOptions, ObjectType, Oid, Patch, Repository, TreeEntry};

use super::{Commit, Repo};

/// Past these, the program is the faster one.
const LIBRARY_FILES: usize = 64;
const LIBRARY_BLOB_BYTES: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileChange {
    pub path: String,
    /// Lines added and deleted; `None` for a binary file, or one whose contents are not here.
    pub lines: Option<(usize, usize)>,
}

impl Repo {
    /// Against the first parent. Empty where the clone lacks even the trees.
    pub fn changes(&self, commit: &Commit) -> Vec<FileChange> {
        let from_library = self.library().and_then(|library| with_library(&library, commit));
        from_library
            .or_else(|| self.with_diff_tree(commit, "--numstat"))
            .or_else(|| self.with_diff_tree(commit, "--name-only"))
            .unwrap_or_default()
    }

    fn with_diff_tree(&self, commit: &Commit, format: &str) -> Option<Vec<FileChange>> {
        let mut git = self.git(["diff-tree", "-r", "-z", "--root", "--no-commit-id", "--no-renames", format]);
        git.args(commit.parents.first()).arg(&commit.id);
        let change = |record: &str| match record.splitn(3, '\t').collect::<Vec<_>>()[..] {
            [added, deleted, path] if format == "--numstat" => {
                FileChange { path: path.to_owned(), lines: added.parse().ok().zip(deleted.parse().ok()) }
            }
            _ => FileChange { path: record.to_owned(), lines: None },
        };
        Some(git.text().ok()?.split_terminator('\0').map(change).collect())
    }
}

fn with_library(library: &Repository, commit: &Commit) -> Option<Vec<FileChange>> {
    let tree = |id: &String| Some(library.find_commit(id.parse().ok()?).ok()?.tree_id());
    let old = match commit.parents.first() {
        Some(parent) => Some(tree(parent)?),
        None => None,
    };
    let mut changes = Vec::new();
    compare(library, old, Some(tree(&commit.id)?), "", &mut changes)?;
    Some(changes)
}

/// `None` hands the commit over to the program.
fn compare(
    library: &Repository,
    old: Option<Oid>,
    new: Option<Oid>,
    dir: &str,
    changes: &mut Vec<FileChange>,
) -> Option<()> {
    let load = |id: Option<Oid>| id.map(|id| library.find_tree(id)).transpose().ok();
    let (old, new) = (load(old)?, load(new)?);
    let (mut old, mut new) = (old.iter().flatten().peekable(), new.iter().flatten().peekable());
    loop {
        let order = match (old.peek(), new.peek()) {
            (None, None) => return Some(()),
            (Some(old), Some(new)) => old.cmp(new),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
        };
        let (before, after) = (old.next_if(|_| order.is_le()), new.next_if(|_| order.is_ge()));
        let state = |entry: &Option<TreeEntry>| entry.as_ref().map(|entry| (entry.id(), entry.filemode()));
        if state(&before) == state(&after) {
            continue;
        }
        let entry = after.as_ref().or(before.as_ref())?;
        let path = format!("{dir}{}", String::from_utf8_lossy(entry.name_bytes()));
        let (before, after) = (before.as_ref().map(TreeEntry::id), after.as_ref().map(TreeEntry::id));
        match entry.kind()? {
            ObjectType::Tree if path.len() < 1024 => compare(library, before, after, &format!("{path}/"), changes)?,
            ObjectType::Blob if changes.len() < LIBRARY_FILES => {
                changes.push(FileChange { path, lines: count_lines(library, before, after)? });
            }
            _ => return None,
        }
    }
}

fn count_lines(library: &Repository, old: Option<Oid>, new: Option<Oid>) -> Option<Option<(usize, usize)>> {
    let objects = library.odb().ok()?;
    let load = |id: Option<Oid>| match id {
        Some(id) if objects.read_header(id).ok()?.0 > LIBRARY_BLOB_BYTES => None,
        Some(id) => Some(objects.read(id).ok()?.data().to_vec()),
        None => Some(Vec::new()),
    };
    let (old, new) = (load(old)?, load(new)?);
    // Git's own test for a binary file.
    if [&old, &new].iter().any(|bytes| bytes.iter().take(8000).any(|&byte| byte == 0)) {
        return Some(None);
    }
    let patch =
        Patch::from_buffers(&old, None, &new, None, Some(DiffOptions::new().context_lines(0).force_text(true))).ok()?;
    patch.line_stats().ok().map(|(_, added, deleted)| Some((added, deleted)))
}
