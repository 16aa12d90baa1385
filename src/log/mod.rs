//! Logs: their format, their types, the folder they live in, and the one writer.

pub mod cache;
pub mod conversation;
pub mod document;
pub mod folder;
pub mod info;
pub mod journal;
pub mod markdown;
pub mod scan;
mod schema;
pub mod secrets;
pub mod sections;
mod template;
pub mod types;
pub mod validate;
pub mod writer;
mod yaml;

/// Builds the tables that the first write needs. A hook has this done on another thread while it
/// reads the repository.
pub fn warm_up() {
    let _ = crate::redact::Redactor::new(&crate::redact::Options::default()).map(|redactor| redactor.find(" "));
    let _ =
        schema::Schema::new("", serde_json::json!({"type": "null"})).check(&serde_json::Value::Null, &mut Vec::new());
}

/// The largest log that is written, read or archived.
pub const SIZE_LIMIT: u64 = 100 << 20;
