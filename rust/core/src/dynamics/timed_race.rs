//! Crude simulation on the table with a clock. Many walkers move in lockstep, so that only the loads are not vectorised.

use super::Context;
use super::alias::{self, Cell};
use super::clock::{Stay, waiting_time};
use super::draws::Draws;
use super::outcome::ENDED;
use crate::Rng;
use crate::control::Result;
use crate::machine::{LANES, Lanes, lanes, vectorised};
use crate::tally::Sample;

/// Walkers under neither a biasing nor forcing. A lane with no path walks on unheeded.
pub(super) struct Field<'a> {
    rows: &'a [Stay],
    cells: &'a [Cell],
    width: usize,
    horizon: f64,
    draws: Draws,
    /// The flag `ENDED` marks a path that is over.
    states: [u32; LANES],
    times_left: Lanes,
    earned: Lanes,
}

impl<'a> Field<'a> {
    pub fn new(rows: &'a [Stay], cells: &'a [Cell], width: usize, horizon: f64, rng: &mut Rng) -> Self {
        let (states, times_left, earned) = ([0; LANES], lanes(|_| horizon), lanes(|_| 0.0));
        Self { rows, cells, width, horizon, draws: Draws::seeded(rng), states, times_left, earned }
    }

    /// `settle` gives all that a path earns, from its last outcome, its time left and its earnings on the way.
    pub fn run(
        mut self,
        paths: u64,
        settle: impl Fn(u32, f64, f64, &mut Context) -> Result<f64>,
        sample: &mut Sample,
        context: &mut Context,
    ) -> Result<()> {
        let mut active = u64::MAX >> (64 - paths.clamp(1, LANES as u64));
        let mut waiting = paths - u64::from(active.count_ones());
        while active != 0 {
            context.meter.spend(active.count_ones().into())?;
            let mut ended = vectorised(
                #[inline(always)]
                || self.step(),
            );
            while ended != 0 {
                let lane = ended.trailing_zeros() as usize;
                ended &= ended - 1;
                if active >> lane & 1 != 0 {
                    sample.push(settle(self.states[lane], self.times_left[lane], self.earned[lane], context)?.into());
                    if waiting > 0 { waiting -= 1 } else { active ^= 1 << lane }
                }
                (self.states[lane], self.times_left[lane], self.earned[lane]) = (0, self.horizon, 0.0);
            }
        }
        Ok(())
    }

    /// Returns a bit for each lane whose path is now over.
    #[inline(always)]
    fn step(&mut self) -> u64 {
        let Self { rows, cells, width, .. } = *self;
        let (words, mut outcomes) = (self.draws.words(), [0; LANES]);
        let (mut rates, mut running) = (lanes(|_| 0.0), lanes(|_| 0.0));
        for lane in 0..LANES {
            let state = self.states[lane] as usize;
            (rates[lane], running[lane]) = (rows[state].exit_rate, rows[state].running);
            outcomes[lane] = alias::pick(cells, state, width, words[lane]).2;
        }
        let (exponentials, mut flags) = (self.draws.exponentials(), 0);
        for lane in 0..LANES {
            let (wait, left) = (waiting_time(exponentials[lane], rates[lane]), self.times_left[lane]);
            let (spent, state) = if wait < left { (wait, outcomes[lane]) } else { (left, self.states[lane] | ENDED) };
            self.earned[lane] += running[lane] * spent;
            (self.states[lane], self.times_left[lane]) = (state, left - spent);
            flags |= state;
        }
        let is_over = |lane: usize| u64::from(self.states[lane] & ENDED != 0) << lane;
        if flags & ENDED == 0 { 0 } else { (0..LANES).map(is_over).sum() }
    }
}
