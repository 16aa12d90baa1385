//! `operations.jsonl`: one bounded line for each operation that changed something.

use serde_json::{Value, json};

use crate::base::error::Result;
use crate::base::{fs, json, text, time};
use crate::workspace::Workspace;

const FILE: &str = "operations.jsonl";
/// At this size the file becomes `operations.jsonl.1`, replacing the one before.
const FILE_LIMIT: u64 = 4 << 20;
const VALUE_LIMIT: usize = 200;

/// `details` are the arguments that matter, and counts. A failure to record stops nothing.
pub fn record(workspace: &Workspace, operation: &str, outcome: &str, details: Value) {
    if let Err(error) = try_record(workspace, operation, outcome, details) {
        workspace.warn(error.with_fix());
    }
}

fn try_record(workspace: &Workspace, operation: &str, outcome: &str, details: Value) -> Result<()> {
    let mut line = json::object(
        json!({"version": 1, "time": time::format(workspace.now()), "operation": operation, "outcome": outcome}),
    );
    for (key, value) in json::object(details) {
        // Redacted before it is cut, or the cut could hide a secret's shape.
        let text = value
            .as_str()
            .map(|text| workspace.redactor().map(|redactor| text::clip(&redactor.redact(text), VALUE_LIMIT)));
        line.insert(key, text.map_or(value, |text| text.unwrap_or_default().into()));
    }
    let path = workspace.state(FILE);
    if path.metadata().is_ok_and(|metadata| metadata.len() > FILE_LIMIT) {
        let _ = std::fs::rename(&path, path.with_extension("jsonl.1"));
    }
    fs::append(&path, format!("{}\n", Value::from(line)))
}
