//! Types and pure rules. Nothing here does I/O, and rules take the time as an argument.

pub mod access;
pub mod budget;
pub mod calendar;
pub mod control;
pub mod conversation;
pub mod credential;
pub mod event;
pub mod failure;
pub mod files;
pub mod identity;
pub mod ids;
pub mod inbound;
pub mod markdown;
pub mod message;
pub mod outgoing;
pub mod page;
pub mod phone;
pub mod reply;
pub mod retention;
pub mod routing;
pub mod team;
pub mod time;
pub mod usage;
pub mod window;

/// Settings for property tests: a fixed seed, so that a failure repeats.
#[cfg(test)]
pub fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(24),
        failure_persistence: None,
        ..Default::default()
    }
}
