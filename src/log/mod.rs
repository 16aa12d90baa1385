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
pub mod stash;
mod template;
pub mod types;
pub mod validate;
pub mod writer;
mod yaml;

/// The largest log that is written, read or archived.
pub const SIZE_LIMIT: u64 = 100 << 20;
