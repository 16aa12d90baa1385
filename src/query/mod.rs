//! Answers questions about logs. Nothing here changes one.

pub mod catalog;
pub mod doctor;
pub mod filter;
pub mod list;
pub mod status;
pub mod why;
