//! Crude simulation on the fly for many walkers in lockstep, so that each instruction serves several at once.

use super::draws::Draws;
use super::{Context, OnTheFly, follow};
use crate::chain::{Lockstep, Output};
use crate::control::{Error, Result};
use crate::lanes::{LANES, Lanes, Mask, Pack, lanes, members, vectorised};
use crate::machine::Stage;

/// With fewer walkers left than this, they finish one by one.
pub(super) const LEAST_ACTIVE: u32 = LANES as u32 / 4;

/// Is told the number of a path, what it has earned, and the state that it ended in.
type Done<'a> = &'a mut dyn FnMut(usize, f64, &mut dyn Iterator<Item = f64>);

/// Runs a path from each start.
pub(super) fn run(
    dynamics: &OnTheFly,
    lockstep: &Lockstep,
    starts: &mut dyn Iterator<Item = &[i32]>,
    done: Done,
    context: &mut Context,
) -> Result<()> {
    let (draws, registers) = (Draws::seeded(&mut context.rng), lockstep.program().registers());
    let (shares, paths, earned) = (lockstep.shares(), [0; LANES], lanes(|_| 0.0));
    let mut crowd = Crowd { dynamics, lockstep, draws, registers, shares, paths, earned, active: 0, inside: 0 };
    vectorised!(P => crowd.march::<P>(starts.enumerate(), done, context))
}

struct Crowd<'a> {
    dynamics: &'a OnTheFly,
    lockstep: &'a Lockstep,
    draws: Draws,
    registers: Vec<Lanes>,
    shares: Vec<Lanes>,
    paths: [usize; LANES],
    earned: Lanes,
    active: Mask,
    /// A path that has not left `before` does not end by being in it.
    inside: Mask,
}

impl Crowd<'_> {
    #[inline(always)]
    fn march<'a, P: Pack>(
        &mut self,
        mut starts: impl Iterator<Item = (usize, &'a [i32])>,
        done: Done,
        context: &mut Context,
    ) -> Result<()> {
        (0..LANES).for_each(|lane| self.restart(lane, starts.next()));
        loop {
            self.lockstep.program().run::<P>(Stage::Exact, &mut self.registers);
            let (going, is_last) = (self.active & !self.arrivals::<P>(), self.active.count_ones() < LEAST_ACTIVE);
            let jumped = if is_last { 0 } else { self.step::<P>(going)? };
            context.meter.spend(jumped.count_ones().into())?;
            for lane in members(self.active & !jumped) {
                if is_last && going >> lane & 1 != 0 {
                    let machine = self.dynamics.chain().machine();
                    let mut walker = machine.registers(&self.state(lane), self.registers[self.time()][lane]);
                    let rest = follow(self.dynamics, &mut walker, context)?;
                    done(self.paths[lane], self.earned[lane] + rest, &mut walker.into_iter());
                } else {
                    done(
                        self.paths[lane],
                        self.earned[lane],
                        &mut self.registers.iter().map(|register| register[lane]),
                    );
                }
                self.restart(lane, starts.next());
            }
            if is_last {
                return Ok(());
            }
        }
    }

    #[inline(always)]
    fn time(&self) -> usize {
        self.dynamics.chain().initial().len()
    }

    fn state(&self, lane: usize) -> Vec<i32> {
        self.registers[..self.time()].iter().map(|variable| variable[lane] as i32).collect()
    }

    /// A lane with no path stays in a valid state.
    #[inline(always)]
    fn restart(&mut self, lane: usize, path: Option<(usize, &[i32])>) {
        let (number, start) = path.unwrap_or((0, self.dynamics.chain().initial()));
        let start = start.iter().map(|&x| f64::from(x)).chain([self.dynamics.clock().horizon]);
        self.registers.iter_mut().zip(start).for_each(|(register, value)| register[lane] = value);
        (self.paths[lane], self.earned[lane]) = (number, 0.0);
        self.active = self.active & !(1 << lane) | Mask::from(path.is_some()) << lane;
        self.inside |= 1 << lane;
    }

    /// The lanes whose last jump reached the target or entered `before`.
    #[inline(always)]
    fn arrivals<P: Pack>(&mut self) -> Mask {
        let hits = self.lockstep.holds::<P>(&self.registers, Output::Target);
        let inside = self.lockstep.holds::<P>(&self.registers, Output::Before);
        members(hits).for_each(|lane| self.earned[lane] += self.dynamics.chain().prize());
        hits | (inside & !std::mem::replace(&mut self.inside, inside))
    }

    /// Returns those of the `going` lanes that jumped. The others have ended.
    #[inline(always)]
    fn step<P: Pack>(&mut self, going: Mask) -> Result<Mask> {
        let (lockstep, time, is_going) = (self.lockstep, self.time(), P::among(going));
        let rate: P = lockstep.share_out(&self.registers, &mut self.shares);
        let running: P = lockstep.get(&self.registers, Output::Running);
        let at_end: P = lockstep.get(&self.registers, Output::AtEnd);
        let (earned, jumps) = if self.dynamics.clock().is_timed() {
            let (wait, left) = (self.draws.waits(rate), P::of(&self.registers[time]));
            self.registers[time] = (left - wait).lanes();
            (P::pick(wait.lt(left), running * wait, running * left + at_end), wait.lt(left) & is_going)
        } else {
            ((running / rate).when(running.is_positive()), rate.is_positive() & is_going)
        };
        self.earned = (P::of(&self.earned) + earned.when(is_going)).lanes();
        if let Some(lane) = members(going & !(rate + running + at_end + earned).finite()).next() {
            return Err(Error::Invalid { state: self.state(lane) });
        }
        let points = P::pick(jumps, (self.draws.uniforms::<P>() * rate).below(rate), P::all(-1.0));
        let (chosen, _) = lockstep.choose(&self.registers, &self.shares, points);
        lockstep.fire(&mut self.registers, chosen)?;
        Ok(P::mask(jumps))
    }
}
