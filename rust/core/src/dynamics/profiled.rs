//! The table with an importance that depends on the time left: log h at a series of times, interpolated between.

use super::clock::Stay;
use super::tabulated::{Position, Tabulated};
use super::{Context, Dynamics, Step};
use crate::control::{Result, require};

pub(super) const MOST_LOG_RATIO: f64 = 300.0;

/// With no times, each state has one score.
pub struct Profile {
    /// Positive and increasing.
    times: Vec<f64>,
    /// A row for each state, and in it log h at each time.
    scores: Vec<f64>,
    /// Whether the rate from x to y is multiplied by h(y) / h(x). Otherwise h is only a score.
    pub(super) steers: bool,
}

impl Profile {
    pub fn new(times: Vec<f64>, scores: Vec<f64>, steers: bool) -> Result<Self> {
        let is_series = times.len() >= 2 && times[0] > 0.0 && times.is_sorted_by(|a, b| a < b);
        require(times.is_empty() || is_series, "times must increase")?;
        Ok(Self { times, scores, steers })
    }

    pub(super) fn fits(&self, states: usize) -> bool {
        self.scores.len() == self.times.len().max(1) * states
    }

    /// The start of the interval that holds `time_left`, and log h there as a function of the state.
    #[inline]
    pub(super) fn at(&self, time_left: f64) -> (f64, impl Fn(u32) -> f64) {
        let times = &self.times;
        let passed = times.partition_point(|&time| time < time_left);
        let i = passed.min(times.len().saturating_sub(1)).saturating_sub(1);
        // Far from the target h grows like a power of the time, which is linear in its logarithm.
        let share = (!times.is_empty())
            .then(|| ((time_left / times[i]).ln() / (times[i + 1] / times[i]).ln()).clamp(1e-9, 1.0 - 1e-9));
        let score = move |state: u32| {
            let row = &self.scores[state as usize * times.len().max(1) + i..];
            share.map_or(row[0], |share| (1.0 - share) * row[0] + share * row[1])
        };
        (if passed == 0 { 0.0 } else { times[passed - 1] }, score)
    }
}

pub struct Profiled {
    inner: Tabulated,
    profile: Profile,
}

impl Profiled {
    pub fn new(inner: Tabulated, times: Vec<f64>, scores: Vec<f64>, steers: bool) -> Result<Self> {
        require(inner.clock.is_timed() && !times.is_empty(), "times must increase")?;
        let profile = Profile::new(times, scores, steers)?;
        require(profile.fits(inner.table.len()), "one score per state and time")?;
        Ok(Self { inner, profile })
    }
}

impl Dynamics for Profiled {
    type Walker = Position;
    type Scratch = ();

    fn start(&self) -> Position {
        self.inner.start()
    }

    #[inline]
    fn step(&self, walker: &mut Position, context: &mut Context) -> Result<Step> {
        if !self.profile.steers {
            return self.inner.step(walker, context);
        }
        let (table, (until, score)) = (&self.inner.table, self.profile.at(walker.time_left));
        let (edges, here) = (table.row(walker.state as usize), score(walker.state).max(f64::MIN));
        let gain = |edge: usize| match score(table.successors[edge]) {
            f64::NEG_INFINITY => f64::NEG_INFINITY,
            there => (there - here).clamp(-MOST_LOG_RATIO, MOST_LOG_RATIO),
        };
        let mut total = 0.0;
        context.sums.clear();
        context.sums.extend(edges.clone().map(|edge| (total += table.rates[edge] * gain(edge).exp(), total).1));

        let stay = Stay { sampled_exit_rate: total, until, ..self.inner.stay(walker.state) };
        let (mut step, jumps) = self.inner.clock.hold(stay, &mut walker.time_left, context);
        if !jumps {
            return Ok(step);
        }
        let point = (context.uniform() * total).min(total.next_down());
        let edge = edges.start + context.sums.partition_point(|&sum| sum <= point);
        step.log_ratio += (total / stay.exit_rate).ln() - gain(edge);
        self.inner.land(walker, self.inner.outcomes[table.successors[edge] as usize], step, context)
    }

    #[inline]
    fn score(&self, walker: &Position) -> f64 {
        self.profile.at(walker.time_left).1(walker.state)
    }
}
