//! `capture.exclude`: files whose contents stay out of logs.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use gix_glob::Pattern;
use gix_glob::pattern::{Case, Mode};

use crate::base::{fs, path, text};
use crate::workspace::Workspace;

pub struct Exclude {
    patterns: Vec<Pattern>,
    worktree: PathBuf,
}

impl Exclude {
    pub fn new(workspace: &Workspace) -> Self {
        let patterns =
            workspace.config.capture.exclude.iter().filter_map(|pattern| gix_glob::parse(pattern.as_bytes()));
        Self { patterns: patterns.collect(), worktree: workspace.repo.worktree.clone() }
    }

    /// As gitignore has it: the last matching pattern decides, and a folder takes all below it.
    /// A file outside the worktree is judged by the patterns that are not tied to its top.
    pub fn matches(&self, file: &Path) -> bool {
        let name = path::slashed(file.strip_prefix(&self.worktree).unwrap_or(file));
        let name = name.trim_start_matches("./").trim_start_matches('/');
        let folders = name.match_indices('/').map(|(end, _)| (&name[..end], true));
        folders.chain([(name, false)]).filter(|(name, _)| !name.is_empty()).any(|(name, is_dir)| {
            let basename = name.rfind('/').map(|slash| slash + 1);
            let mode = gix_glob::wildmatch::Mode::NO_MATCH_SLASH_LITERAL;
            let matching = |pattern: &&Pattern| {
                pattern.matches_repo_relative_path(name.into(), basename, Some(is_dir), Case::Fold, mode)
            };
            self.patterns.iter().rfind(matching).is_some_and(|pattern| !pattern.mode.contains(Mode::NEGATIVE))
        })
    }

    /// The output without what a search or a diff printed of excluded files.
    pub fn public_lines<'a>(&'a self, output: &'a str) -> impl Iterator<Item = &'a str> {
        let mut in_private_diff = false;
        output.lines().filter(move |line| {
            if let Some(files) = line.strip_prefix("diff --") {
                in_private_diff = files
                    .split(' ')
                    .map(|file| file.trim_matches('"'))
                    .any(|file| self.matches(Path::new(file.strip_prefix("b/").unwrap_or(file))));
                return true;
            }
            // `file:match` and `file-context`.
            let first = line.split([' ', '\t']).next().unwrap_or_default();
            let mut files = first.match_indices([':', '-']).take(8).map(|(end, _)| &first[..end]);
            !in_private_diff && !files.any(|file| file.contains(['.', '/', '_']) && self.matches(Path::new(file)))
        })
    }

    /// The lines of the excluded files that a command is likely to print: those it names, those
    /// beside it or at the top of the worktree, and those that are tracked.
    pub fn lines_near(&self, workspace: &Workspace, command: &str) -> Vec<String> {
        if self.patterns.is_empty() {
            return Vec::new();
        }
        let named = words(command).map(|word| workspace.typed(word));
        let folders: BTreeSet<_> = named
            .clone()
            .filter(|path| path.starts_with(&self.worktree))
            .flat_map(|path| [fs::parent(&path).to_owned(), path])
            .collect();
        let beside = folders
            .iter()
            .chain([&self.worktree, &workspace.env.cwd])
            .filter_map(|dir| std::fs::read_dir(dir).ok())
            .flatten()
            .flatten();
        let tracked = workspace
            .repo
            .tracked(&self.worktree, ".")
            .unwrap_or_default()
            .into_iter()
            .map(|name| self.worktree.join(name));
        let files: BTreeSet<_> = named
            .chain(beside.map(|entry| entry.path()))
            .chain(tracked)
            .filter(|file| self.matches(file) && file.is_file())
            .collect();
        let contents = files.iter().filter_map(|file| fs::read(file, 1 << 20).ok().flatten());
        contents
            .flat_map(|bytes| text::decode(&bytes).text.lines().map(|line| line.trim().to_owned()).collect::<Vec<_>>())
            .collect()
    }
}

/// The words of a command line that could be paths.
pub fn words(command: &str) -> impl Iterator<Item = &str> + Clone {
    command
        .split(|c: char| c.is_whitespace() || "'\"=;|&<>(),`".contains(c))
        .filter(|word| !word.is_empty() && word.len() < 1024)
}
