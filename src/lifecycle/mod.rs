//! Jobs that span capture, retention and the archive: setting up, finishing work, and upkeep.

pub mod check;
pub mod edit;
pub mod retire;
pub mod setup;
pub mod worker;
