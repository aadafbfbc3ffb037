//! The table with time integrated out: only the jumps are drawn, and they are scored by their chance to be in time.
//!
//! Uniformised at the rate Λ, the chain moves on the ticks of a Poisson clock. Given the states that a path visits,
//! the number of ticks up to each jump is a sum of geometric variables, whose law the walker carries along. This
//! removes all the variance of the times, at a cost per step of about Λ × horizon, so it pays for short horizons.

use super::outcome::{ENDED, FRONTIER, HIT, STATE};
use super::{Context, Dynamics, Step, Tabulated};
use crate::control::{Result, require};

pub struct Integrated {
    inner: Tabulated,
    uniform_rate: f64,
    /// The chance of exactly `n` ticks by the horizon, and of `n` or more.
    exactly: Vec<f64>,
    at_least: Vec<f64>,
}

#[derive(Clone)]
pub struct Ticks {
    state: u32,
    /// The chance that the path came to its state on tick `n`.
    arrival: Vec<f64>,
    jumps: usize,
}

impl Integrated {
    /// The chance of more than `ticks` ticks must be negligible beside the answer.
    pub fn new(inner: Tabulated, ticks: usize) -> Result<Self> {
        require(inner.clock.is_timed() && (1..=4096).contains(&ticks), "the horizon is too long to integrate out")?;
        require(inner.outcomes.iter().all(|outcome| outcome & FRONTIER == 0), "the table must be complete")?;
        let states = 0..inner.table.len() as u32;
        let uniform_rate = states.map(|state| inner.stay(state).exit_rate).fold(1e-3 / inner.clock.horizon, f64::max);
        let (mean, mut log) = (uniform_rate * inner.clock.horizon, 0.0);
        let chance = |n: usize| ((log - mean).exp(), log += (mean / (n + 1) as f64).ln()).0;
        let exactly: Vec<f64> = (0..=ticks).map(chance).collect();
        let mut at_least = exactly.clone();
        (0..ticks).rev().for_each(|n| at_least[n] += at_least[n + 1]);
        Ok(Self { inner, uniform_rate, exactly, at_least })
    }
}

impl Dynamics for Integrated {
    type Walker = Ticks;
    type Scratch = ();

    fn start(&self) -> Ticks {
        Ticks { state: 0, arrival: (0..self.exactly.len() - 1).map(|n| f64::from(n == 0)).collect(), jumps: 0 }
    }

    fn step(&self, walker: &mut Ticks, context: &mut Context) -> Result<Step> {
        let stay = self.inner.stay(walker.state);
        let leaves = stay.exit_rate / self.uniform_rate;
        let (mut present, mut time_here, mut ends_here) = (0.0, 0.0, 0.0);
        for n in walker.jumps..walker.arrival.len() {
            let arrived = std::mem::replace(&mut walker.arrival[n], leaves * present);
            present = arrived + (1.0 - leaves) * present;
            time_here += present * self.at_least[n + 1];
            ends_here += present * self.exactly[n];
        }
        walker.jumps += 1;
        let earned = stay.running * time_here / self.uniform_rate + stay.at_end * ends_here;
        let (outcome, log_ratio) = self.inner.jump(walker.state, context);
        walker.state = outcome & STATE;
        let step = Step { earned, log_ratio, ended: outcome & ENDED != 0 || walker.jumps == walker.arrival.len() };
        Ok(if outcome & HIT == 0 { step } else { step.end_with(leaves * time_here) })
    }

    fn score(&self, walker: &Ticks) -> f64 {
        self.inner.score_of(walker.state)
    }

    fn walker_bytes(&self) -> usize {
        size_of_val(self.exactly.as_slice())
    }
}
