//! Numerical answers on an enumerated chain, with relative accuracy at any magnitude.
//!
//! Every algorithm here adds, multiplies and divides non-negative numbers, so rounding errors stay relative. Each is
//! written once over a number type: it runs in `f64`, checks that no underflow can have mattered, and otherwise runs
//! again in [`Wide`](crate::wide::Wide). Work is reported to the meter in units of roughly a nanosecond.

mod dissection;
mod elimination;
mod exposure;
mod front;
mod graph;
mod horizon;
mod iteration;
mod profile;
mod real;
mod settling;
mod solve;
mod sparse;
mod squaring;
mod symbolic;
mod system;
#[cfg(test)]
mod tests;
mod transient;
mod visits;

pub use exposure::{Exposure, Span, exposure};
pub(crate) use graph::Groups;
pub use graph::{Graph, can_reach, closed_classes};
pub use horizon::Payoff;
pub use profile::profile;
pub use solve::{solve, solve_within};
pub use transient::transient;
pub use visits::visits;

/// The most memory, in bytes, that one factorisation may take.
const MEMORY: f64 = 600e6;

/// Marks a missing index.
const NONE: u32 = u32::MAX;
