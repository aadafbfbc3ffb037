//! Crude simulation on the table with a clock. Many walkers move in lockstep, so that only the loads are not vectorised.

use super::alias;
use super::clock::waiting_time;
use super::draws::{Draws, vectorised};
use super::tabulated::{ENDED, Position, Tabulated};
use super::{Context, Dynamics};
use crate::control::Result;
use crate::machine::{LANES, Lanes, lanes};
use crate::tally::Sample;

/// A lane with no path walks on unheeded.
struct Field<'a> {
    dynamics: &'a Tabulated,
    draws: Draws,
    /// The flag `ENDED` marks a path that is over.
    states: [u32; LANES],
    times_left: Lanes,
    earned: Lanes,
}

/// Runs `paths` paths of dynamics that have a horizon, and neither a biasing nor forcing.
pub(super) fn run(dynamics: &Tabulated, paths: u64, sample: &mut Sample, context: &mut Context) -> Result<()> {
    let (start, draws) = (dynamics.start(), Draws::seeded(&mut context.rng));
    let (states, times_left, earned) = ([start.state; LANES], lanes(|_| start.time_left), lanes(|_| 0.0));
    let mut field = Field { dynamics, draws, states, times_left, earned };
    let mut active = u64::MAX >> (64 - paths.clamp(1, LANES as u64));
    let mut waiting = paths - u64::from(active.count_ones());
    while active != 0 {
        context.meter.spend(active.count_ones().into())?;
        let mut ended = vectorised(
            #[inline(always)]
            || field.step(),
        );
        while ended != 0 {
            let lane = ended.trailing_zeros() as usize;
            ended &= ended - 1;
            if active >> lane & 1 != 0 {
                let end = Position { state: field.states[lane], time_left: field.times_left[lane] };
                sample.push(dynamics.settle(end, field.earned[lane], context)?.into());
                if waiting > 0 { waiting -= 1 } else { active ^= 1 << lane }
            }
            (field.states[lane], field.times_left[lane], field.earned[lane]) = (start.state, start.time_left, 0.0);
        }
    }
    Ok(())
}

impl Field<'_> {
    /// Returns a bit for each lane whose path is now over.
    #[inline(always)]
    fn step(&mut self) -> u64 {
        let Tabulated { rows, cells, width, .. } = self.dynamics;
        let (words, mut outcomes) = (self.draws.words(), [0; LANES]);
        let (mut rates, mut running) = (lanes(|_| 0.0), lanes(|_| 0.0));
        for lane in 0..LANES {
            let state = self.states[lane] as usize;
            (rates[lane], running[lane]) = (rows[state].exit_rate, rows[state].running);
            outcomes[lane] = alias::pick(cells, state, *width, words[lane]).2;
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
