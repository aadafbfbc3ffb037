//! The table with an importance that depends on the time left: log h at a series of times, interpolated between.

use super::clock::Stay;
use super::tabulated::{Position, Tabulated};
use super::{Context, Dynamics, Step};
use crate::control::{Result, require};

const MOST_LOG_RATIO: f64 = 300.0;

pub struct Profiled {
    inner: Tabulated,
    /// Positive and increasing.
    times: Vec<f64>,
    /// A row for each state, and in it log h at each time.
    scores: Vec<f64>,
    /// Whether the rate from x to y is multiplied by h(y) / h(x). Otherwise h is only a score.
    steers: bool,
}

impl Profiled {
    pub fn new(inner: Tabulated, times: Vec<f64>, scores: Vec<f64>, steers: bool) -> Result<Self> {
        require(inner.clock.is_timed() && times.len() >= 2 && times.is_sorted_by(|a, b| a < b), "times must increase")?;
        require(times[0] > 0.0 && scores.len() == times.len() * inner.table.len(), "one score per state and time")?;
        Ok(Self { inner, times, scores, steers })
    }

    /// The start of the interval that holds `time_left`, and log h there as a function of the state.
    #[inline]
    fn at(&self, time_left: f64) -> (f64, impl Fn(u32) -> f64) {
        let times = &self.times;
        let passed = times.partition_point(|&time| time < time_left);
        let i = passed.clamp(1, times.len() - 1) - 1;
        // Far from the target h grows like a power of the time, which is linear in its logarithm.
        let share = ((time_left / times[i]).ln() / (times[i + 1] / times[i]).ln()).clamp(1e-9, 1.0 - 1e-9);
        let score = move |state: u32| {
            let row = &self.scores[state as usize * times.len() + i..];
            (1.0 - share) * row[0] + share * row[1]
        };
        (if passed == 0 { 0.0 } else { times[passed - 1] }, score)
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
        if !self.steers {
            return self.inner.step(walker, context);
        }
        let (table, (until, score)) = (&self.inner.table, self.at(walker.time_left));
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
        self.at(walker.time_left).1(walker.state)
    }
}
