//! A colour code in the middle of a token must not hide it. Rules run on the text without the
//! codes, and what they find is mapped back.

use memchr::memmem;

use super::{Finding, run_end};

/// The escape character, raw and as JSON writes it.
const OPENERS: [&[u8]; 3] = [b"\x1b[", br"\u001b[", br"\u001B["];

pub(super) struct Plain {
    pub text: String,
    /// Where in `text` a code was taken out, and how many bytes are out by then.
    gaps: Vec<(usize, usize)>,
}

impl Plain {
    /// `None` if the text has no colour codes.
    pub(super) fn of(text: &str) -> Option<Self> {
        let bytes = text.as_bytes();
        memchr::memchr2(0x1b, b'\\', bytes)?;
        let code = |start: usize, opener: &[u8]| {
            let last = run_end(bytes, start + opener.len(), |byte| byte.is_ascii_digit() || byte == b';');
            // JSON inside JSON doubles the backslash.
            let start =
                if opener[0] == b'\\' { super::run_start(bytes, start, 7, |byte| byte == b'\\') } else { start };
            bytes.get(last).filter(|byte| byte.is_ascii_alphabetic()).map(|_| (start, last + 1))
        };
        let codes =
            OPENERS.iter().flat_map(|opener| memmem::find_iter(bytes, opener).filter_map(|start| code(start, opener)));
        let mut codes: Vec<_> = codes.collect();
        codes.first()?;
        codes.sort_unstable();
        let (mut plain, mut at) = (Self { text: String::with_capacity(text.len()), gaps: Vec::new() }, 0);
        for (start, end) in codes {
            plain.text.push_str(&text[at..start.max(at)]);
            at = end;
            plain.gaps.push((plain.text.len(), end - plain.text.len()));
        }
        plain.text.push_str(&text[at..]);
        Some(plain)
    }

    pub(super) fn locate(&self, finding: Finding) -> Finding {
        let original =
            |at: usize| at + self.gaps[..self.gaps.partition_point(|gap| gap.0 <= at)].last().map_or(0, |gap| gap.1);
        Finding { range: original(finding.range.start)..original(finding.range.end - 1) + 1, ..finding }
    }
}
