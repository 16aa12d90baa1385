//! Tool calls and their results, without anything of the files in `capture.exclude`.

use std::path::{Path, PathBuf};

use super::{LONGEST_TEXT, Pass};
use crate::base::error::Result;
use crate::base::text;
use crate::capture::agents::event::Call;
use crate::capture::agents::ledger::{Key, Kind, key};
use crate::capture::agents::sources::Source;
use crate::capture::exclude;
use crate::config::Detail;
use crate::log::markdown;

const RESULT_BYTES: usize = 800;
const RESULT_LINES: usize = 16;
const LISTED_COMMANDS: usize = 100;

impl Pass<'_> {
    /// From the top of its worktree, or else from where the agent started.
    fn shown(&self, path: &str) -> PathBuf {
        let path = self.start.join(&self.cursor.cwd).join(path);
        let path: PathBuf = path.components().collect();
        path.strip_prefix(self.with.worktrees.holding(&path).unwrap_or(&self.start)).unwrap_or(&path).to_owned()
    }

    pub(super) fn call(&mut self, call: Call, source: &Source) -> Result<()> {
        let own = if call.id.is_empty() {
            self.key_by_text(&format!("{} {:?}", call.tool, call.about), false)
        } else {
            key(&format!("call {}", call.id))
        };
        let paths: Vec<_> = call.paths.iter().map(|path| self.shown(path)).collect();
        let exclude = self.with.exclude;
        let is_private = |word: &str| {
            exclude.matches(Path::new(word)) || (word.contains(['.', '/']) && exclude.matches(&self.shown(word)))
        };
        let process = call.process.as_ref().map(|process| format!("process {process}"));
        let private_process = process.as_ref().is_some_and(|process| self.ledger.withheld.contains(&key(process)));
        let private_command = call
            .command
            .as_deref()
            .is_some_and(|command| exclude::words(command).flat_map(|word| word.split(':')).any(is_private));
        if private_command || private_process || paths.iter().any(|path| self.with.exclude.matches(path)) {
            self.ledger.withheld.insert(own);
        }
        let paths: Vec<_> = paths.iter().map(|path| self.line(&crate::base::path::slashed(path), 500)).collect();
        // It cannot have happened after the file was last written, whatever the record's clock says.
        let time = self.cursor.time.map(|time| time.min(source.modified));
        if call.edits {
            self.ledger.edits.insert(own, (time, paths.clone()));
        }
        if let Some(time) = time.filter(|_| call.command.as_deref().is_some_and(runs_git_commit)) {
            self.ledger.commit_calls.entry(own).or_insert((time, None));
        }
        if self.with.detail == Detail::Prompts {
            return Ok(());
        }
        // Such a command may hold the very contents of the file.
        let command = call.command.as_deref().map(|command| {
            if private_command {
                let listed = self.command_line(command);
                self.ledger.commands.retain(|own| *own != listed);
                return "(a command that names an excluded file)".into();
            }
            self.command_line(command)
        });
        if let Some(command) = command.clone().filter(|command| {
            self.ledger.commands.len() < LISTED_COMMANDS && !private_command && !self.ledger.commands.contains(command)
        }) {
            self.ledger.commands.push(command);
        }
        let about = call
            .about
            .as_deref()
            .or(process.as_deref())
            .filter(|_| command.is_none())
            .map(|about| self.line(about, 160));
        let details: Vec<_> = command
            .into_iter()
            .chain(about)
            .chain(paths.into_iter().take(8))
            .map(|detail| markdown::code(&detail))
            .collect();
        let block = format!("- **{}** {}", markdown::plain(&self.line(&call.tool, 80)), details.join(" "));
        self.put(own, Kind::Call, block.trim_end())
    }

    pub(super) fn result(&mut self, call: Key, text: &str, failed: bool, subagent: Option<String>) -> Result<()> {
        self.ledger.spawned_by.extend(subagent.map(|subagent| (key(&subagent), call)));
        if failed {
            self.ledger.edits.remove(&call);
        }
        if let Some((_, end)) = self.ledger.commit_calls.get_mut(&call) {
            *end = self.cursor.time;
            // As in `[main 1a2b3c4] Subject`.
            let printed = text.lines().filter_map(|line| {
                line.trim_start_matches("Output: ").strip_prefix('[')?.split_once("] ")?.0.rsplit(' ').next()
            });
            self.ledger.printed_commits.extend(
                printed
                    .filter(|id| (7..=64).contains(&id.len()) && id.bytes().all(|digit| digit.is_ascii_hexdigit()))
                    .map(str::to_owned),
            );
        }
        let text = text.trim_matches('\n');
        if self.with.detail == Detail::Prompts || text.trim().is_empty() {
            return Ok(());
        }
        let (bytes, lines) =
            if self.with.detail == Detail::Full { (LONGEST_TEXT, usize::MAX) } else { (RESULT_BYTES, RESULT_LINES) };
        let shown = if self.ledger.withheld.contains(&call) {
            "(left out: capture.exclude)".into()
        } else {
            self.safe(text, bytes)
        };
        let kept: Vec<_> = self.with.exclude.public_lines(&shown).take(lines).collect();
        let total = memchr::memchr_iter(b'\n', text.as_bytes()).count() + 1;
        let clipped = if kept.len() < total || text.len() > bytes { ", clipped" } else { "" };
        let (label, code) = (if failed { "Failed" } else { "Result" }, markdown::block(&kept.join("\n"), "text"));
        self.put(
            !call,
            Kind::Result,
            &format!(
                "<details><summary>{label}: {}{clipped}</summary>\n\n{code}\n\n</details>",
                text::count(total, "line")
            ),
        )
    }
}

fn runs_git_commit(command: &str) -> bool {
    command.split(['&', ';', '|', '\n']).any(|part| {
        let mut words = part.split_whitespace().skip_while(|word| *word != "git").skip(1);
        words.find(|word| !word.starts_with('-') && !word.contains(['=', '/', '.'])) == Some("commit")
    })
}
