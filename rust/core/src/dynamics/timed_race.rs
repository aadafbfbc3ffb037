//! Crude simulation on the table with a clock. Many walkers move in lockstep, so that only the loads are not vectorised.

use super::Context;
use super::alias::{self, Cell};
use super::clock::Stay;
use super::draws::Draws;
use super::outcome::ENDED;
use crate::Rng;
use crate::control::Result;
use crate::lanes::{LANES, Lanes, Mask, Pack, lanes, members, vectorised};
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
        vectorised!(P => self.march::<P>(paths, settle, sample, context))
    }

    #[inline(always)]
    fn march<P: Pack>(
        &mut self,
        paths: u64,
        settle: impl Fn(u32, f64, f64, &mut Context) -> Result<f64>,
        sample: &mut Sample,
        context: &mut Context,
    ) -> Result<()> {
        let mut active = Mask::MAX >> (LANES as u64 - paths.clamp(1, LANES as u64));
        let mut waiting = paths - u64::from(active.count_ones());
        while active != 0 {
            context.meter.spend(active.count_ones().into())?;
            for lane in members(self.step::<P>()) {
                if active >> lane & 1 != 0 {
                    sample.push(settle(self.states[lane], self.times_left[lane], self.earned[lane], context)?.into());
                    if waiting > 0 { waiting -= 1 } else { active ^= 1 << lane }
                }
                (self.states[lane], self.times_left[lane], self.earned[lane]) = (0, self.horizon, 0.0);
            }
        }
        Ok(())
    }

    /// Returns the lanes whose paths are now over.
    #[inline(always)]
    fn step<P: Pack>(&mut self) -> Mask {
        let Self { rows, cells, width, states, .. } = *self;
        let (words, mut flags) = (self.draws.words::<P>().lanes(), 0);
        let (mut rates, mut running) = (lanes(|_| 0.0), lanes(|_| 0.0));
        for lane in 0..LANES {
            let state = states[lane] as usize;
            (rates[lane], running[lane]) = (rows[state].exit_rate, rows[state].running);
            self.states[lane] = alias::pick(cells, state, width, words[lane].to_bits()).2;
            flags |= self.states[lane];
        }
        let (wait, left) = (self.draws.waits(P::of(&rates)), P::of(&self.times_left));
        let (spent, late) = (P::pick(wait.lt(left), wait, left), !P::mask(wait.lt(left)));
        self.earned = (P::of(&self.earned) + P::of(&running) * spent).lanes();
        self.times_left = (left - spent).lanes();
        members(late).for_each(|lane| self.states[lane] = states[lane] | ENDED);
        let is_over = |lane: usize| Mask::from(self.states[lane] & ENDED != 0) << lane;
        if flags & ENDED == 0 { late } else { (0..LANES).map(is_over).sum() }
    }
}
