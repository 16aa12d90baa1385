//! Brings conversations' ledgers up to date with their sources, and their logs with their ledgers.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use serde_json::json;

use super::layout::Layout;
use super::ledger::{self, Ledger};
use super::links::{History, REACH_SECONDS};
use super::render::Renderer;
use super::sources::{self, Seen, Source, Worktrees};
use super::{AGENTS, files_below};
use crate::base::error::{Error, Result};
use crate::base::lock::Lock;
use crate::base::progress::Progress;
use crate::base::{hash, text, time};
use crate::capture::exclude::Exclude;
use crate::capture::{branch, commit, session};
use crate::config::Detail;
use crate::log::folder::Folder;
use crate::log::types::Types;
use crate::log::writer::{Draft, Insert, Writer};
use crate::workspace::Workspace;

const LISTED_FILES: usize = 200;

pub enum Scope<'a> {
    /// What has been said since `init`, and what made a commit since.
    New,
    /// Every conversation of this repository.
    All,
    /// These files or folders, whichever project they are of.
    Named(&'a [PathBuf]),
}

#[derive(Default, Serialize)]
pub struct Imported {
    pub imported: Vec<Conversation>,
    pub unchanged: Vec<String>,
    pub purged: Vec<String>,
    #[serde(serialize_with = "one_line_each")]
    pub failed: Vec<Error>,
}

#[derive(Serialize)]
pub struct Conversation {
    pub log_id: String,
    pub log_path: String,
    pub agent: String,
    pub title: String,
    pub token_count: u64,
}

fn one_line_each<S: serde::Serializer>(errors: &[Error], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(errors.iter().map(|error| json!({"error": error.with_fix()})))
}

/// Held while ledgers change.
pub fn lock(workspace: &Workspace) -> Result<Lock> {
    Lock::wait(&workspace.state("import.lock"))
}

/// How many of this repository's conversations have no log yet.
pub fn count_past(workspace: &Workspace) -> Result<usize> {
    sources::capture_since(workspace)?;
    let sources = Seen::load(workspace)?.discover(workspace, &Worktrees::of(workspace)?, None);
    let ids: BTreeSet<_> = sources.iter().map(Source::log_id).collect();
    Ok(ids.iter().filter(|id| !Ledger::load(workspace, id).is_ok_and(|ledger| ledger.written.is_some())).count())
}

pub struct Importer<'a> {
    pub workspace: &'a Workspace,
    /// Whether an id was purged. Asked only when there is something to write.
    pub is_purged: &'a dyn Fn(&str) -> Result<bool>,
    pub progress: &'a dyn Progress,
    pub dry_run: bool,
}

impl Importer<'_> {
    pub fn import(&self, scope: &Scope) -> Result<Imported> {
        let (workspace, mut outcome) = (self.workspace, Imported::default());
        let _lock = lock(workspace)?;
        let (worktrees, mut seen, since) =
            (Worktrees::of(workspace)?, Seen::load(workspace)?, sources::capture_since(workspace)?);
        let reach = Duration::from_secs(REACH_SECONDS.unsigned_abs());
        let sources = match scope {
            // One from shortly before `init` may yet turn out to have made a commit.
            Scope::New => seen.discover(workspace, &worktrees, Some(since - reach)),
            Scope::All => seen.discover(workspace, &worktrees, None),
            Scope::Named(paths) => named(paths, &mut outcome.failed),
        };
        let mut conversations = BTreeMap::<_, Vec<_>>::new();
        sources.into_iter().for_each(|source| conversations.entry(source.log_id()).or_default().push(source));
        if matches!(scope, Scope::New) {
            // Nothing new was said in these, but a new commit may be theirs.
            ledger::all(workspace)
                .into_iter()
                .filter(|(_, age)| *age < reach)
                .for_each(|(id, _)| _ = conversations.entry(id).or_default());
        }
        if conversations.is_empty() {
            return seen.save(workspace).map(|()| outcome);
        }

        let (types, exclude) = (Types::new(workspace), Exclude::new(workspace));
        let writer = Writer::new(workspace, &types, session::TYPE)?;
        let redactor =
            writer.redactor.with_lines(exclude.lines_in(workspace, worktrees.roots.iter().map(AsRef::as_ref)))?;
        let renderer = Renderer {
            redactor: &redactor,
            exclude: &exclude,
            worktrees: &worktrees,
            home: workspace.env.home(),
            detail: workspace.config.capture.transcripts,
            rules: ledger::key(&format!("{:?}", workspace.config.capture)),
        };
        let mut history = History::new(workspace, &worktrees)?;
        self.progress.start("Importing", conversations.len());
        for (log_id, mut sources) in conversations {
            // The conversation before its subagents, who replay parts of it.
            sources.sort_by_key(|source| (source.header.subagent.is_some(), source.file.clone()));
            let is_named = matches!(scope, Scope::Named(_));
            let is_wanted =
                matches!(scope, Scope::All) || sources.iter().any(|source| source.modified >= time::Time::from(since));
            let mut one = || {
                if !sources.is_empty() && (self.is_purged)(&log_id)? {
                    sources.iter().for_each(|source| seen.took(source, None));
                    outcome.purged.push(log_id.clone());
                    return Ok(());
                }
                let scratch = self.dry_run.then(|| tempfile::tempdir_in(&workspace.state_dir)).transpose()?;
                let mut ledger = match &scratch {
                    Some(scratch) => Ledger::in_dir(scratch.path()),
                    None => Ledger::load(workspace, &log_id)?,
                };
                for source in &sources {
                    (ledger.agent, ledger.conversation_id) = (
                        source.agent.name().to_owned(),
                        text::clip(&redactor.redact(&source.header.conversation), 200),
                    );
                    let unreadable = renderer.take_in(&mut ledger, source)?;
                    let warning = (unreadable > 0).then(|| {
                        workspace.printable(&Error::new(format!(
                            "{} of {} could not be read",
                            text::count(unreadable, "line"),
                            source.file.display()
                        )))
                    });
                    warning.iter().for_each(|warning| workspace.warn(warning));
                    seen.took(source, warning);
                }
                let (linked, written) = (ledger.made.len(), ledger.written.clone());
                history.link(&mut ledger, &types);
                if is_named
                    || (is_wanted && ledger.items.iter().any(|item| item.1 != ledger::Kind::Note))
                    || ledger.written.is_some()
                    || !ledger.made.is_empty()
                {
                    match self.write(&writer, &history, &log_id, &mut ledger)? {
                        Some(conversation) => outcome.imported.push(conversation),
                        None => outcome.unchanged.extend((!sources.is_empty()).then(|| log_id.clone())),
                    }
                }
                if !sources.is_empty() || (linked, &written) != (ledger.made.len(), &ledger.written) {
                    ledger.save()
                } else {
                    Ok(())
                }
            };
            if let Err(error) = one() {
                sources.iter().for_each(|source| seen.forget(source));
                outcome.failed.push(error);
            }
            self.progress.step();
        }
        if self.dry_run { Ok(outcome) } else { seen.save(workspace).map(|()| outcome) }
    }

    /// `None` if the log would be as it was.
    fn write(
        &self,
        writer: &Writer,
        history: &History,
        log_id: &str,
        ledger: &mut Ledger,
    ) -> Result<Option<Conversation>> {
        let workspace = self.workspace;
        let (title, fields) = self.fields(history, log_id, ledger)?;
        let print = hash::sha256(format!("{fields} {:?} {}", ledger.detail, serde_json::to_string(&ledger.items)?));
        let layout = Layout::new(
            ledger,
            AGENTS.iter().find(|agent| agent.name() == ledger.agent).map_or("Agent", |agent| agent.label()),
        );
        if ledger.written.as_ref() == Some(&print) {
            return Ok(None);
        }
        let _lock = Folder(workspace).lock()?;
        let insert = Insert {
            heading: "Conversation",
            below: &["Summary", "Details", "Notes", "Decisions", "Action items"],
            fill: &|out| layout.write(out),
        };
        let old = writer.read_around(&session::path(log_id), &insert)?;
        // Without its ledger, as in a new clone, a source that was cut short must not shorten the log.
        let captured = old.as_ref().and_then(|old| old.fields.get("messages")?.as_u64());
        if ledger.written.is_none() && captured > Some(ledger.items.len() as u64) {
            return Ok(None);
        }
        let mut draft = Draft { old, is_new: true, ..Draft::new(fields) };
        // A field that is new goes where it would have been from the start.
        if let Some(old) = &mut draft.old {
            let places = std::iter::once("log_type")
                .chain(draft.fields.keys().map(String::as_str))
                .map(|key| (key.to_owned(), json!(null)));
            old.fields = places.chain(std::mem::take(&mut old.fields)).collect();
        }
        let log = if self.dry_run { writer.prepare(draft)? } else { writer.write_with_insert(draft, &insert)? };
        ledger.written = Some(print);
        Ok(Some(Conversation {
            log_id: log_id.to_owned(),
            log_path: log.shown_path(workspace),
            agent: ledger.agent.clone(),
            title,
            token_count: ledger.tokens(),
        }))
    }

    fn fields(&self, history: &History, log_id: &str, ledger: &Ledger) -> Result<(String, serde_json::Value)> {
        let workspace = self.workspace;
        let fitting = ledger
            .titles
            .iter()
            .filter(|(.., about)| about.is_none_or(|about| ledger.items.iter().any(|item| item.0 == about)));
        let title = fitting
            .max_by_key(|(rank, ..)| *rank)
            .map_or_else(|| format!("A conversation with {}", ledger.agent), |(_, title, _)| title.clone());
        let named = ledger
            .branches
            .iter()
            .map(|name| Ok((name, branch::issue_of(workspace, Some(name))?)))
            .collect::<Result<Vec<_>>>()?;
        let mut issues = Vec::new();
        for issue in named.iter().filter_map(|(_, issue)| issue.as_ref()).chain(&ledger.issues) {
            issues.extend((!issues.contains(&issue)).then_some(issue));
        }
        let files: BTreeSet<_> = ledger.edits.values().flat_map(|edit| &edit.files).collect();
        let commits = history.current(ledger)?;
        let made = commits
            .iter()
            .map(|made| Ok(json!({"id": made.short_id(), "subject": commit::subject(workspace, made)?})))
            .collect::<Result<Vec<_>>>()?;
        let list = |items: Vec<serde_json::Value>| Some(items).filter(|items| !items.is_empty());
        let fields = json!({
            "title": title,
            "session_id": log_id,
            "date": ledger.span.map(|(start, _)| time::format(start)),
            "status": "stopped",
            "agent": ledger.agent,
            "conversation_id": ledger.conversation_id,
            "model": ledger.model,
            "token_count": ledger.tokens(),
            "duration_seconds": ledger.span.map(|(start, end)| (end - start).num_seconds()),
            "active_seconds": ledger.active_seconds(),
            "messages": ledger.items.len(),
            "repository": workspace.repository_name(),
            "branch": named.iter().find(|(_, issue)| issue.is_some()).or(named.last()).map(|(name, _)| name),
            "branches": (named.len() > 1).then_some(&ledger.branches),
            "issue_number": issues.first(),
            "issues": (issues.len() > 1).then_some(&issues),
            "commits": list(commits.iter().map(|commit| json!(commit.id)).collect()),
            "files_modified": list(files.into_iter().take(LISTED_FILES).map(|path| json!({"path": path})).collect()),
            "commands": list(ledger.commands.iter().filter(|_| ledger.detail != Detail::Prompts).map(|command| json!({"command": command})).collect()),
            "commits_made": list(made),
        });
        Ok((title, fields))
    }
}

/// The files, those in the folders, and the subagents' files that go with them.
fn named(paths: &[PathBuf], failed: &mut Vec<Error>) -> Vec<Source> {
    let mut sources = BTreeMap::new();
    for path in paths {
        let found: Vec<_> = match path.is_dir() {
            true => files_below(path, 7)
                .filter(|file| super::file_name(file).contains(".json"))
                .filter_map(|file| Source::open(&file).ok().flatten())
                .collect(),
            false => match Source::open(path) {
                Ok(source) => Vec::from_iter(source),
                Err(error) => {
                    failed.push(error);
                    continue;
                }
            },
        };
        if found.is_empty() {
            failed.push(
                Error::new(format!("{} is not a transcript with a conversation in it", path.display()))
                    .hint("name a session file of Claude Code, Codex CLI or Gemini CLI"),
            );
        }
        for source in found {
            let companions = if source.header.subagent.is_none() {
                source.agent.companions(&source.file, &source.header)
            } else {
                Vec::new()
            };
            let companions = companions
                .iter()
                .filter_map(|file| Source::open(file).ok().flatten())
                .filter(|other| other.log_id() == source.log_id());
            sources.extend(companions.chain([source.clone()]).map(|source| (source.file.clone(), source)));
        }
    }
    sources.into_values().collect()
}
