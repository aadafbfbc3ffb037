//! Crude simulation on the fly for many walkers in lockstep, so that each instruction serves several at once.
//!
//! Every rate is recomputed at every step, so this pays on small models only.

use super::Context;
use super::clock::{Clock, waiting_time};
use super::draws::Draws;
use crate::chain::{Chain, Output};
use crate::control::{Error, Result};
use crate::machine::{LANES, Lanes, lanes, vectorised};
use crate::tally::Sample;

/// With fewer walkers left than this, they finish one by one.
const LEAST_ACTIVE: usize = LANES / 4;

/// All that one path earns from a state, with some time left.
type Finish<'a> = &'a dyn Fn(&[i32], f64, &mut Context) -> Result<f64>;

pub(super) fn run(
    chain: &Chain,
    clock: Clock,
    finish: Finish,
    paths: u64,
    sample: &mut Sample,
    context: &mut Context,
) -> Result<()> {
    vectorised(
        #[inline(always)]
        || Squad::new(chain, clock, Draws::seeded(&mut context.rng)).march(finish, paths, sample, context),
    )
}

struct Squad<'a> {
    chain: &'a Chain,
    clock: Clock,
    draws: Draws,
    registers: Vec<Lanes>,
    earned: Lanes,
    /// 1 or 0, like the next two. A path that has not left `before` does not end by being in it.
    inside: Lanes,
    /// Whether the lane has a path.
    active: Lanes,
    /// Whether that path is to take this step, and did not end before it.
    moving: Lanes,
}

impl<'a> Squad<'a> {
    #[inline(always)]
    fn new(chain: &'a Chain, clock: Clock, draws: Draws) -> Self {
        let registers = chain.machine().lanes(chain.initial(), clock.horizon);
        Self {
            chain,
            clock,
            draws,
            registers,
            earned: lanes(|_| 0.0),
            inside: lanes(|_| 1.0),
            active: lanes(|_| 1.0),
            moving: lanes(|_| 1.0),
        }
    }

    #[inline(always)]
    fn march(&mut self, finish: Finish, paths: u64, sample: &mut Sample, context: &mut Context) -> Result<()> {
        let mut active = paths.min(LANES as u64) as usize;
        let mut waiting = paths - active as u64;
        self.active[active..].fill(0.0);
        let time = self.chain.machine().variables();
        loop {
            self.chain.machine().refresh_lanes(&mut self.registers);
            self.arrive();
            let stepping = active >= LEAST_ACTIVE;
            if stepping {
                self.hold()?;
                context.meter.spend(self.moving.iter().filter(|&&moving| moving != 0.0).count() as u64)?;
                self.jump()?;
            }
            for lane in 0..LANES * usize::from(self.moving != self.active || !stepping) {
                if self.active[lane] == 0.0 || (stepping && self.moving[lane] != 0.0) {
                    continue;
                }
                if self.moving[lane] != 0.0 {
                    self.earned[lane] += finish(&self.state(lane), self.registers[time][lane], context)?;
                }
                sample.push(self.earned[lane].into());
                self.restart(lane);
                if waiting > 0 {
                    waiting -= 1;
                } else {
                    (self.active[lane], active) = (0.0, active - 1);
                }
            }
            if !stepping {
                return Ok(());
            }
        }
    }

    #[inline(always)]
    fn output(&self, output: Output) -> &Lanes {
        &self.registers[self.chain.register(output)]
    }

    fn state(&self, lane: usize) -> Vec<i32> {
        self.registers[..self.chain.initial().len()].iter().map(|variable| variable[lane] as i32).collect()
    }

    #[inline(always)]
    fn restart(&mut self, lane: usize) {
        let start = self.chain.initial().iter().map(|&x| f64::from(x)).chain([self.clock.horizon]);
        self.registers.iter_mut().zip(start).for_each(|(register, value)| register[lane] = value);
        (self.earned[lane], self.inside[lane]) = (0.0, 1.0);
    }

    /// Ends the paths whose last jump reached the target or entered `before`.
    #[inline(always)]
    fn arrive(&mut self) {
        let (target, before) = (*self.output(Output::Target), *self.output(Output::Before));
        self.earned = lanes(|i| self.earned[i] + target[i] * self.chain.prize());
        self.moving = lanes(|i| if target[i] == 0.0 && before[i] <= self.inside[i] { self.active[i] } else { 0.0 });
        self.inside = before;
    }

    #[inline(always)]
    fn hold(&mut self) -> Result<()> {
        let [rate, running, at_end] =
            [Output::ExitRate, Output::Running, Output::AtEnd].map(|output| *self.output(output));
        let (time, stays) = (self.chain.machine().variables(), self.moving);
        let earned = if self.clock.is_timed() {
            let draws = self.draws.exponentials();
            let (waits, left) = (lanes(|i| waiting_time(draws[i], rate[i])), self.registers[time]);
            self.moving = lanes(|i| if waits[i] < left[i] { stays[i] } else { 0.0 });
            self.registers[time] = lanes(|i| if self.moving[i] != 0.0 { left[i] - waits[i] } else { left[i] });
            lanes(|i| if waits[i] < left[i] { running[i] * waits[i] } else { running[i] * left[i] + at_end[i] })
        } else {
            self.moving = lanes(|i| if rate[i] > 0.0 { stays[i] } else { 0.0 });
            lanes(|i| if running[i] > 0.0 { running[i] / rate[i] } else { 0.0 })
        };
        self.earned = lanes(|i| if stays[i] != 0.0 { self.earned[i] + earned[i] } else { self.earned[i] });
        let valid = |i: usize| (stays[i] == 0.0) | (rate[i] + running[i] + at_end[i] + earned[i] < f64::INFINITY);
        if (0..LANES).fold(true, |all, i| all & valid(i)) {
            return Ok(());
        }
        Err(Error::Invalid { state: self.state((0..LANES).position(|i| !valid(i)).unwrap_or(0)) })
    }

    #[inline(always)]
    fn jump(&mut self) -> Result<()> {
        let uniforms = self.draws.uniforms();
        let rate = self.output(Output::ExitRate);
        let points = lanes(|i| if self.moving[i] != 0.0 { uniforms[i] * rate[i] } else { -1.0 });
        self.chain.fire_lanes(&mut self.registers, &points)
    }
}
