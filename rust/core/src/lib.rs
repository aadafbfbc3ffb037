//! The engine of rarerust.
//!
//! Expressions arrive as a graph and become a [`machine`]. A [`chain`] is a machine that knows its jumps, and a
//! [`table`] enumerates one. Both give [`dynamics`], which the [`samplers`] walk in reproducible [`batch`]es. The
//! [`exact`] solvers work on the table alone. Dynamics with more to their state, such as fluids, have no table.

pub mod batch;
pub mod chain;
pub mod coarse;
pub mod control;
pub mod diagram;
pub mod dynamics;
pub mod exact;
mod exponential;
mod lanes;
pub mod likelihood;
pub mod machine;
pub mod samplers;
pub mod table;
pub mod tally;
pub mod trace;
pub mod wide;

#[cfg(test)]
mod fixtures;

/// The generator behind every random stream.
pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;
