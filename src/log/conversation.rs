//! Tells the logs that hold an agent's conversation, which stay private unless their owner says so.

use std::io::{BufRead, BufReader, Read};

use super::document::VERSION_FIELD;
use super::markdown::Fences;
use crate::base::error::Result;

const FIELDS: [&str; 3] = ["agent:", "conversation_id:", "conversation_content:"];
const HEADING: &str = "## conversation";

/// By the marks that the writer and the plugin leave. When in doubt, it is one.
pub fn is_conversation(log: impl Read) -> Result<bool> {
    let (mut reader, mut start) = (BufReader::new(log), Vec::new());
    let (mut rules, mut is_ours, mut fences) = (0, false, Fences::default());
    loop {
        start.clear();
        if (&mut reader).take(64).read_until(b'\n', &mut start)? == 0 {
            return Ok(false);
        } else if !start.ends_with(b"\n") {
            reader.skip_until(b'\n')?;
        }
        // Without its zero bytes, UTF-16 reads as ASCII.
        start.retain(|byte| *byte != 0);
        start.make_ascii_lowercase();
        let line = String::from_utf8_lossy(&start);
        let in_frontmatter = rules < 2;
        // Only our writer is sure to close its code blocks, which hold commands' output.
        let is_output = !in_frontmatter && is_ours && fences.feed(line.trim_end());
        if (in_frontmatter && FIELDS.iter().any(|field| line.starts_with(field)))
            || (!is_output && line.starts_with(HEADING))
        {
            return Ok(true);
        }
        is_ours |= in_frontmatter && line.starts_with(VERSION_FIELD);
        rules += usize::from(line.trim_end() == "---");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_and_the_heading_count_and_output_does_not() {
        for (log, expected) in [
            ("---\nAgent: codex\n---\n", true),
            ("\u{feff}---\r\nconversation_id: 1\r\n---\r\n", true),
            ("---\ntitle: x\n---\n```\n## Conversation Log\n", true),
            ("---\ngit_logs_format: 1\n---\n```\nx\n```\n## Conversation\n", true),
            ("---\ngit_logs_format: 1\n---\nAgent: linux-01\n```text\n## Conversation\n```\n", false),
        ] {
            assert_eq!(is_conversation(log.as_bytes()).unwrap(), expected, "{log}");
        }
    }
}
