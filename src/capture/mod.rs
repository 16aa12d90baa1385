//! Turns what happens in a repository into drafts for the writer: commits, pushes and commands.

pub mod agents;
pub mod branch;
pub mod commit;
pub mod exclude;
pub mod hook;
pub mod install;
mod junit;
mod push;
pub mod pusher;
pub mod queue;
pub mod rewrite;
pub mod run;
pub mod session;
pub mod trail;
