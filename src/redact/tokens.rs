//! Secrets known by their shape. The rules are the data in `tokens.tsv`.

use std::sync::{LazyLock, OnceLock};

use regex::bytes::{Regex, RegexBuilder};

use super::{Class, Finding, names, starts_word};

/// How far an `inside` pattern may reach before and after its keyword.
const REACH: (usize, usize) = (96, 256);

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

/// Each with the number of its rule.
pub(super) fn keywords() -> impl Iterator<Item = (&'static str, usize)> {
    RULES.iter().enumerate().flat_map(|(index, rule)| rule.keywords.split(' ').map(move |word| (word, index)))
}

#[derive(Default)]
pub(super) struct Search {
    pub findings: Vec<Finding>,
    last_rule: usize,
}

impl Search {
    /// A rule is not tried again inside its own last match, which keeps long tokens linear.
    pub(super) fn try_rule(&mut self, bytes: &[u8], at: usize, rule: usize) {
        if (rule != self.last_rule || self.findings.last().is_none_or(|last| at >= last.range.end))
            && let Some(finding) = RULES[rule].find_at(bytes, at)
        {
            self.last_rule = rule;
            self.findings.push(finding);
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
