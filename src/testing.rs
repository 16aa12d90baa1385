//! Shared by the unit tests.

use proptest::test_runner::{Config, RngSeed};

/// Built at run time, so that no scanner finds a secret in the source.
pub fn fake_token() -> String {
    format!("gh{}_{}", "p", "a1B2c3".repeat(6))
}

/// The same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}
