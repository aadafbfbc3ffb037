//! The question that `transient`, `settling` and `squaring` answer, and what their errors are measured against.

use super::Graph;
use super::real::{Real, largest};
use crate::control::Result;
use crate::wide::Wide;

/// The share of an answer that a cut tail may hold.
pub(super) const TAIL: f64 = 1e-12;

/// A reward for the state at the horizon, and a rate of reward until then. Absorbing states go on earning.
#[derive(Clone, Copy)]
pub struct Payoff<'a> {
    pub at_end: &'a [f64],
    pub running: &'a [f64],
}

impl Payoff<'_> {
    pub(super) fn check(&self, graph: Graph) -> Result<()> {
        graph.check_rewards(self.at_end).and(graph.check_rewards(self.running))
    }

    pub(super) fn support(&self) -> impl Iterator<Item = bool> {
        self.at_end.iter().zip(self.running).map(|(&at_end, &running)| at_end > 0.0 || running > 0.0)
    }

    /// The most that any path can earn.
    pub(super) fn bound(&self, time: f64) -> Wide {
        Wide::from(largest(self.at_end)) + Wide::from(largest(self.running)) * Wide::from(time)
    }

    /// The logarithm of the earnings of a path that never leaves `state`.
    pub(super) fn standing(&self, state: usize, time: f64) -> f64 {
        (Wide::from(self.at_end[state]) + Wide::from(self.running[state]) * Wide::from(time)).ln()
    }
}

/// A transient problem whose answers are all positive.
pub(super) struct Horizon<'a> {
    pub graph: Graph<'a>,
    pub payoffs: Vec<Payoff<'a>>,
    pub time: f64,
    pub rate: f64,
    /// Whether the first payoff is the one that the others are error terms of.
    pub has_leader: bool,
}

impl Horizon<'_> {
    /// The mean number of steps.
    pub fn steps(&self) -> f64 {
        self.rate * self.time
    }

    /// What the error in payoff `k` is measured against.
    pub fn yardstick(&self, values: &[Wide], k: usize) -> Wide {
        if self.has_leader && values[0].exceeds(values[k]) { values[0] } else { values[k] }
    }

    /// Whether errors of `exp(ln_floor)` times each payoff's bound are acceptable.
    pub fn clears(&self, values: &[Wide], ln_floor: f64) -> bool {
        let bounds = self.payoffs.iter().map(|payoff| payoff.bound(self.time));
        bounds.enumerate().all(|(k, bound)| (self.yardstick(values, k) / bound).ln() > ln_floor)
    }
}
