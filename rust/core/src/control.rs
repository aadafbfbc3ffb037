//! Why work ends early, and how long loops learn that it should.

use std::sync::atomic::{AtomicBool, Ordering};

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("stopped by the clock or by the user")]
    Stopped,
    #[error("the allowance of work is used up")]
    Exhausted,
    #[error("the computation would not fit in memory")]
    TooLarge,
    /// A rate, jump, reward or importance has no valid value there. The caller knows the names, and says which.
    #[error("an expression is invalid in state {state:?}")]
    Invalid { state: Vec<i32> },
    /// The same in a chain with buffers, whose state is its integers and then its levels.
    #[error("an expression is invalid in state {state:?}")]
    InvalidAtLevels { state: Vec<f64> },
    #[error("the drifts agree on no motion in state {state:?}")]
    Undetermined { state: Vec<f64> },
    #[error("transition {transition} overflows variable {variable}")]
    Overflow { transition: usize, variable: usize },
    #[error("clock {clock} fires again and again while no time passes")]
    Timeless { clock: usize },
    #[error("{0}")]
    Argument(String),
}

pub type Result<T> = std::result::Result<T, Error>;

/// Fails with `message` unless `condition` holds.
pub(crate) fn require(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Argument(message.into())) }
}

/// A flag that one thread raises and the working threads poll.
#[derive(Debug, Default)]
pub struct Stop(AtomicBool);

impl Stop {
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.0.load(Ordering::Relaxed) { Err(Error::Stopped) } else { Ok(()) }
    }
}

/// Counts steps of work against an allowance. Counting steps, not seconds, keeps decisions reproducible.
#[derive(Clone, Debug)]
pub struct Meter<'a> {
    stop: &'a Stop,
    allowance: u64,
    steps: u64,
    next_check: u64,
}

impl<'a> Meter<'a> {
    const STEPS_PER_CHECK: u64 = 1024;

    pub fn new(stop: &'a Stop, allowance: u64) -> Self {
        Self { stop, allowance, steps: 0, next_check: 0 }
    }

    pub fn steps(&self) -> u64 {
        self.steps
    }

    pub fn remaining(&self) -> u64 {
        self.allowance.saturating_sub(self.steps)
    }

    #[inline]
    pub fn spend(&mut self, steps: u64) -> Result<()> {
        self.steps += steps;
        if self.steps < self.next_check { Ok(()) } else { self.check() }
    }

    #[cold]
    fn check(&mut self) -> Result<()> {
        self.next_check = self.steps + Self::STEPS_PER_CHECK;
        self.stop.check()?;
        if self.steps > self.allowance { Err(Error::Exhausted) } else { Ok(()) }
    }
}
