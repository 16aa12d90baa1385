//! Secrets known by their shape. The rules are the data in `tokens.tsv`.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, OnceLock};

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use regex::bytes::{Regex, RegexBuilder};

use super::{Class, Finding, names, starts_word};

/// How far an `inside` pattern may reach before and after its keyword.
const REACH: (usize, usize) = (96, 256);
/// Below this, searching for each keyword in turn is quicker than building the automaton.
const SHORT_TEXT: usize = 2048;

pub(super) struct Rule {
    #[cfg(test)]
    pub family: &'static str,
    class: Class,
    anchor: &'static str,
    keywords: &'static str,
    pattern: &'static str,
    compiled: OnceLock<Option<Regex>>,
}

pub(super) static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| {
    let rule = |line: &'static str| {
        let [_family, class, anchor, keywords, pattern] = line.split('\t').collect::<Vec<_>>()[..] else { return None };
        let class = match class {
            "API_KEY" => Class::ApiKey,
            "PASSWORD" => Class::Password,
            _ => Class::Secret,
        };
        Some(Rule {
            #[cfg(test)]
            family: _family,
            class,
            anchor,
            keywords,
            pattern,
            compiled: OnceLock::new(),
        })
    };
    include_str!("tokens.tsv").lines().filter_map(rule).collect()
});

/// Each keyword with the number of its rule.
static KEYWORDS: LazyLock<Vec<(&[u8], usize)>> = LazyLock::new(|| {
    let keywords = RULES
        .iter()
        .enumerate()
        .flat_map(|(index, rule)| rule.keywords.split(' ').map(move |word| (word.as_bytes(), index)));
    keywords.collect()
});

/// The keywords by their first byte.
static BY_FIRST_BYTE: LazyLock<Vec<Vec<usize>>> = LazyLock::new(|| {
    let mut table = vec![Vec::new(); 256];
    KEYWORDS.iter().enumerate().for_each(|(index, (word, _))| table[usize::from(word[0])].push(index));
    table
});

static AUTOMATON: LazyLock<Option<AhoCorasick>> = LazyLock::new(|| {
    AhoCorasick::builder().kind(Some(AhoCorasickKind::DFA)).build(KEYWORDS.iter().map(|(word, _)| word)).ok()
});

pub(super) fn find(bytes: &[u8], findings: &mut Vec<Finding>) {
    // A rule is not tried again inside its own last match, which keeps long tokens linear.
    let mut last = (usize::MAX, 0);
    let mut try_keyword = |keyword: usize, at: usize| {
        let index = KEYWORDS[keyword].1;
        if (index != last.0 || at >= last.1)
            && let Some(finding) = RULES[index].find_at(bytes, at)
        {
            last = (index, finding.range.end);
            findings.push(finding);
        }
    };
    // Many short texts pay for the automaton as well as one long one does.
    static SEARCHED: AtomicUsize = AtomicUsize::new(0);
    let is_busy = SEARCHED.load(Ordering::Relaxed) > 256 << 10;
    if !is_busy {
        SEARCHED.fetch_add(bytes.len(), Ordering::Relaxed);
    }
    match (is_busy || bytes.len() > SHORT_TEXT).then(|| AUTOMATON.as_ref()).flatten() {
        Some(automaton) => {
            automaton.find_overlapping_iter(bytes).for_each(|hit| try_keyword(hit.pattern().as_usize(), hit.start()))
        }
        None => {
            for (at, &byte) in bytes.iter().enumerate() {
                let hits = BY_FIRST_BYTE[usize::from(byte)]
                    .iter()
                    .filter(|&&keyword| bytes[at..].starts_with(KEYWORDS[keyword].0));
                hits.for_each(|&keyword| try_keyword(keyword, at));
            }
        }
    }
}

impl Rule {
    pub(super) fn regex(&self) -> Option<&Regex> {
        let compile = || {
            let start = if self.anchor == "inside" { "" } else { "^" };
            RegexBuilder::new(&format!("{start}(?:{})", self.pattern)).unicode(false).build().ok()
        };
        self.compiled.get_or_init(compile).as_ref()
    }

    fn find_at(&self, bytes: &[u8], at: usize) -> Option<Finding> {
        let window = match self.anchor {
            "word" if !starts_word(bytes, at) => return None,
            "inside" => at.saturating_sub(REACH.0)..bytes.len().min(at + REACH.1),
            _ => at..bytes.len(),
        };
        let (regex, part) = (self.regex()?, &bytes[window.clone()]);
        let whole = regex.find_iter(part).find(|found| window.start + found.end() > at)?;
        let secret = if regex.captures_len() > 1 {
            let secret = regex.captures_at(part, whole.start())?.name("secret")?;
            Some(secret).filter(|secret| !names::is_placeholder(secret.as_bytes()))?
        } else {
            whole
        };
        Some(Finding { range: window.start + secret.start()..window.start + secret.end(), class: self.class })
    }
}
