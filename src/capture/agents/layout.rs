//! Lays a ledger's blocks out as a conversation: under speakers' headings, each result after its
//! call, and each subagent quoted after the call that started it.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{BufReader, Read, Write};

use chrono::DateTime;

use super::ledger::{Item, Key, Kind, Ledger};
use crate::base::error::{Context, Result};
use crate::config::Detail;

/// What is left of a log's limit once its other sections, and the quoting, have their share.
const BUDGET: u64 = 80 << 20;

enum Piece {
    Text(String),
    Block(u64, u32),
}

pub struct Layout<'a> {
    ledger: &'a Ledger,
    label: &'a str,
    threads: BTreeMap<Key, Vec<&'a Item>>,
    results: HashMap<Key, &'a Item>,
    /// Each with whether it is a subagent's.
    pieces: Vec<(bool, Piece)>,
}

impl<'a> Layout<'a> {
    pub fn new(ledger: &'a Ledger, label: &'a str) -> Self {
        let mut layout = Self { ledger, label, threads: BTreeMap::new(), results: HashMap::new(), pieces: Vec::new() };
        for item in ledger
            .items
            .iter()
            .filter(|item| ledger.detail != Detail::Prompts || (item.1 == Kind::Prompt && item.2 == 0))
        {
            if item.1 == Kind::Result {
                layout.results.insert(!item.0, item);
            } else {
                layout.threads.entry(item.2).or_default().push(item);
            }
        }
        layout.thread(0);
        let mut rest: Vec<_> = layout.threads.iter().map(|(subagent, items)| (items[0].3, *subagent)).collect();
        rest.sort_unstable();
        rest.into_iter().for_each(|(_, subagent)| layout.thread(subagent));
        layout.keep_head_and_tail();
        layout
    }

    fn thread(&mut self, subagent: Key) {
        let (items, quoted) = (self.threads.remove(&subagent).unwrap_or_default(), subagent != 0);
        // Claude Code starts subagents that only warm a cache, with a prompt of one word.
        if quoted && items.first().is_some_and(|first| first.1 == Kind::Prompt && first.5 as usize == "Warmup".len()) {
            return;
        }
        let mut is_replying = false;
        for &Item(key, kind, _, time, at, size) in items {
            let speaker = match kind {
                Kind::Prompt => Some(if quoted { "Task for a subagent" } else { "User" }),
                Kind::Reply | Kind::Call if !is_replying => Some(if quoted { "Subagent" } else { self.label }),
                _ => None,
            };
            is_replying = kind != Kind::Prompt && (is_replying || speaker.is_some());
            let time = time
                .and_then(|time| DateTime::from_timestamp(time, 0))
                .map_or(String::new(), |time| time.format(", %Y-%m-%d %H:%M UTC").to_string());
            self.pieces.extend(speaker.map(|speaker| {
                (quoted, Piece::Text(format!("{} {speaker}{time}", if quoted { "####" } else { "###" })))
            }));
            self.pieces.push((quoted, Piece::Block(at, size)));
            if kind == Kind::Call {
                let ledger = self.ledger;
                ledger.spawned_by.iter().filter(|(_, call)| **call == key).for_each(|(child, _)| self.thread(*child));
                self.pieces.extend(self.results.get(&key).map(|result| (quoted, Piece::Block(result.4, result.5))));
            }
        }
    }

    fn keep_head_and_tail(&mut self) {
        let size = |(_, piece): &(bool, Piece)| if let Piece::Block(_, size) = piece { u64::from(*size) } else { 40 };
        let fitting = |pieces: &mut dyn Iterator<Item = &(bool, Piece)>| {
            pieces
                .scan(0, |sum, piece| {
                    *sum += size(piece);
                    (*sum <= BUDGET / 2).then_some(())
                })
                .count()
        };
        let (head, tail) =
            (fitting(&mut self.pieces.iter()), self.pieces.len() - fitting(&mut self.pieces.iter().rev()));
        if head < tail {
            let cut = crate::base::text::bytes(self.pieces[head..tail].iter().map(size).sum());
            self.pieces.splice(head..tail, [(false, Piece::Text(format!("*[… {cut} cut here by git-logs …]*")))]);
        }
    }

    /// One block in memory at a time.
    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        let file = self.ledger.blocks();
        let (mut blocks, mut position, mut text) =
            (BufReader::with_capacity(1 << 16, File::open(&file).doing("read", &file)?), 0, Vec::new());
        for (index, (quoted, piece)) in self.pieces.iter().enumerate() {
            text.clear();
            match piece {
                Piece::Text(own) => text.extend_from_slice(own.as_bytes()),
                Piece::Block(at, size) => {
                    blocks.seek_relative(*at as i64 - position)?;
                    position = *at as i64 + (&mut blocks).take(u64::from(*size)).read_to_end(&mut text)? as i64;
                }
            }
            if *quoted {
                text.split(|byte| *byte == b'\n').try_for_each(|line| {
                    out.write_all(&[if line.is_empty() { b">".as_slice() } else { b"> " }, line, b"\n"].concat())
                })?;
            } else {
                out.write_all(&text).and_then(|()| out.write_all(b"\n"))?;
            }
            out.write_all(if *quoted && self.pieces.get(index + 1).is_some_and(|(quoted, _)| *quoted) {
                b">\n"
            } else {
                b"\n"
            })?;
        }
        Ok(())
    }
}
