//! Dynamics with continuous levels, which move in straight lines between jumps.
//!
//! A step is a departure from any surfaces that the levels leave, and then a *flight* that lasts until a jump, a
//! surface, a splitting level or the horizon. Waiting times have no memory, so cutting a flight short changes nothing.
//! The target and `before` are tested both at the instant between two flights and just after it.

mod buffers;
mod motion;

use std::sync::Arc;

use rand::RngExt;
use rand_distr::Exp1;

pub use buffers::Buffers;

use super::clock::{Clock, Stay, waiting_time};
use super::{Dynamics, Step, Watched};
use crate::chain::{Chain, Output};
use crate::control::{Error, Result};

/// The longest paced flight, in mean waiting times: where it must show a score or revise a biasing, and where it
/// stops at the splitting levels anyway.
const STRIDE: f64 = 1.0;
const STRIDE_BETWEEN_LEVELS: f64 = 4.0;
/// The least part of a flight that a splitting level may cut it to, so that a score that leaps cannot stall a path.
const LEAST_CUT: f64 = 1.0 / 64.0;

#[derive(Default)]
pub struct Scratch {
    /// The scores at which the sampler splits.
    levels: Vec<f64>,
    motion: motion::Motion,
}

type Context<'a> = super::Context<'a, Scratch>;

pub struct Fluid {
    chain: Arc<Chain>,
    buffers: Buffers,
    clock: Clock,
    start: Vec<f64>,
}

impl Fluid {
    /// `chain` was compiled with the [extension](Buffers::extension) of `buffers`.
    pub fn new(chain: Arc<Chain>, buffers: &Buffers, clock: Clock) -> Self {
        let buffers = Buffers { first_output: chain.first_extra(), ..buffers.clone() };
        let mut start = chain.machine().registers(chain.initial(), clock.horizon);
        let initial: Vec<f64> = buffers.buffers.iter().map(|buffer| buffer.initial).collect();
        buffers.advance(&mut start, &initial, 1.0);
        for surface in 0..buffers.surfaces.len() {
            start[buffers.side(surface)] = buffers.locate(surface, &start);
        }
        chain.machine().refresh(&mut start);
        Self { chain, buffers, clock, start }
    }

    /// The integers and levels after each of `steps` steps of a path, row by row. A path that ends gives fewer.
    pub fn wander(&self, steps: usize, context: &mut Context) -> Result<Vec<f64>> {
        let (mut registers, mut states) = (self.start(), Vec::new());
        for _ in 0..steps {
            context.meter.spend(1)?;
            let ended = self.step(&mut registers, context)?.ended;
            states.extend_from_slice(self.buffers.state(&registers));
            if ended {
                break;
            }
        }
        Ok(states)
    }

    /// Where the levels stand still, the path waits as any chain does.
    #[inline]
    fn rest(&self, registers: &mut [f64], context: &mut Context) -> Result<Step> {
        let [exit_rate, sampled_exit_rate, running, at_end] = self.chain.flows(registers)?;
        let stay = Stay { exit_rate, sampled_exit_rate, running, at_end, until: 0.0 };
        let (mut step, jumps) = self.clock.hold(stay, &mut registers[self.chain.machine().variables()], context);
        if !step.earned.is_finite() {
            return Err(self.chain.invalid(registers));
        }
        if jumps {
            let transition = self.choose(registers, &mut step, context);
            self.jump(registers, transition, context)?;
        }
        Ok(step)
    }

    #[inline]
    fn fly(&self, registers: &mut [f64], context: &mut Context) -> Result<Step> {
        let (chain, buffers, time) = (&*self.chain, &self.buffers, self.chain.machine().variables());
        let [exit_rate, mut sampled, running, _] = chain.flows(registers)?;
        let growth = self.growth(registers, &context.scratch.motion.velocity);
        let mut span = self.span(registers, exit_rate.max(sampled), context);
        // One set of biased rates serves the whole flight. Those at its start would not do: on a surface beyond which
        // nothing is earned they are near zero or without bound, and right for no other instant.
        if chain.is_weighted() && span.is_finite() {
            self.look_ahead(registers, span / 2.0, context);
            sampled = chain.get(registers, Output::SampledExitRate);
            if !sampled.is_finite() {
                return Err(chain.invalid(registers));
            }
            span = span.min(STRIDE / sampled);
        }
        let mut step = Step::default();
        if running > 0.0 || growth != 0.0 {
            step.earned = expected_reward(running, growth, exit_rate, span);
            self.check_reward(registers, (running, growth), span, step.earned, context)?;
        }

        let wait = waiting_time(context.rng.sample(Exp1), sampled);
        let flown = wait.min(span);
        if flown == f64::INFINITY {
            return Ok(Step { ended: true, ..step });
        }
        context.write(|diary| {
            diary.spent = flown;
            diary.expect((running, growth), exit_rate, span);
        });
        step.log_ratio = (sampled - exit_rate) * flown;
        buffers.advance(registers, &context.scratch.motion.velocity, flown);
        registers[time] -= flown;
        if wait < span {
            let transition = self.choose(registers, &mut step, context);
            if chain.is_weighted() {
                step.log_ratio += (exit_rate / sampled).ln();
            }
            self.jump(registers, transition, context)?;
            return Ok(step);
        }
        buffers.arrive(registers, &context.scratch.motion.velocity);
        chain.machine().refresh(registers);
        if registers[time] == 0.0 {
            step = step.end_with(chain.flows(registers)?[3]);
        }
        Ok(step)
    }

    /// How fast the running reward changes.
    #[inline]
    fn growth(&self, registers: &[f64], velocity: &[f64]) -> f64 {
        self.buffers.slopes(registers).iter().zip(velocity).map(|(slope, speed)| slope * speed).sum()
    }

    /// How long a flight lasts if no jump comes. It must not depend on when one does.
    #[inline]
    fn span(&self, registers: &mut [f64], rate: f64, context: &mut Context) -> f64 {
        let (buffers, levels) = (&self.buffers, &context.scratch.levels);
        let time_left = registers[self.chain.machine().variables()];
        let mut span = buffers.time_to_surface(registers, &context.scratch.motion.velocity).min(time_left);
        if buffers.paced {
            let stride = if levels.is_empty() || self.chain.is_weighted() { STRIDE } else { STRIDE_BETWEEN_LEVELS };
            span = span.min(stride / rate);
        }
        let score = self.chain.get(registers, Output::Score);
        let Some(&goal) = levels.get(levels.partition_point(|&level| level <= score)).filter(|_| span.is_finite())
        else {
            return span;
        };
        self.look_ahead(registers, span, context);
        let ahead = self.chain.get(registers, Output::Score);
        let part = (goal - score) / (ahead - score) + 1e-9;
        if ahead > goal && part < 1.0 { span * part.max(LEAST_CUT) } else { span }
    }

    /// Gives the outputs the values that they will have after a time. The path itself stays where it is.
    #[inline]
    fn look_ahead(&self, registers: &mut [f64], time: f64, context: &mut Context) {
        let (buffers, machine, saved) = (&self.buffers, self.chain.machine(), &mut context.sums);
        saved.clear();
        saved.extend_from_slice(buffers.levels(registers));
        let time_left = registers[machine.variables()];
        registers[machine.variables()] -= time;
        let velocity = &context.scratch.motion.velocity;
        buffers.levels_mut(registers).iter_mut().zip(velocity).for_each(|(y, speed)| *y += speed * time);
        machine.refresh(registers);
        registers[machine.variables()] = time_left;
        buffers.levels_mut(registers).copy_from_slice(saved);
    }

    /// Fails, in a state that shows why, if the reward turns negative on the way or has no end.
    fn check_reward(
        &self,
        registers: &mut [f64],
        (running, growth): (f64, f64),
        span: f64,
        earned: f64,
        context: &Context,
    ) -> Result<()> {
        if growth < 0.0 && -growth * span > running + 1e-9 * self.reward_size(registers, running) {
            self.buffers.advance(registers, &context.scratch.motion.velocity, span.min(1.0 - running / growth));
        } else if earned.is_finite() {
            return Ok(());
        }
        Err(self.chain.invalid(registers))
    }

    fn reward_size(&self, registers: &[f64], running: f64) -> f64 {
        let terms = self.buffers.slopes(registers).iter().zip(self.buffers.levels(registers));
        running + terms.map(|(slope, level)| (slope * level).abs()).sum::<f64>()
    }

    /// Draws a transition, and adds the likelihood ratio of that choice to `step`.
    #[inline]
    fn choose(&self, registers: &[f64], step: &mut Step, context: &mut Context) -> usize {
        let chain = &*self.chain;
        let transition = chain.choose(registers, context.uniform());
        context.write(|diary| diary.fired = Some(transition));
        if chain.is_weighted() {
            let chance = chain.rates(registers)[transition] / chain.get(registers, Output::ExitRate);
            let sampled = chain.sampled_rate(registers, transition) / chain.get(registers, Output::SampledExitRate);
            step.log_ratio += (chance / sampled).ln();
        }
        transition
    }

    /// Makes a jump, which may move a threshold past the levels.
    #[inline]
    fn jump(&self, registers: &mut [f64], transition: usize, context: &mut Context) -> Result<()> {
        let (buffers, machine, earlier) = (&self.buffers, self.chain.machine(), &mut context.sums);
        earlier.clear();
        earlier.extend_from_slice(buffers.thresholds(registers));
        self.chain.change(registers, transition)?;
        machine.refresh(registers);
        if buffers.thresholds(registers) != earlier {
            for (surface, &threshold) in earlier.iter().enumerate() {
                if buffers.thresholds(registers)[surface] != threshold {
                    registers[buffers.side(surface)] = buffers.locate(surface, registers);
                }
            }
            machine.refresh(registers);
        }
        Ok(())
    }

    /// Ends the step if the path is in the target, or has entered `before`.
    #[inline]
    fn judge(&self, registers: &[f64], step: Step, inside: &mut bool) -> Step {
        if self.chain.holds(registers, Output::Target) {
            return step.end_with(self.chain.prize());
        }
        let was_inside = std::mem::replace(inside, self.chain.holds(registers, Output::Before));
        Step { ended: step.ended || (*inside && !was_inside), ..step }
    }

    #[inline]
    fn try_step(&self, registers: &mut [f64], context: &mut Context) -> Result<Step> {
        let (chain, buffers) = (&*self.chain, &self.buffers);
        let mut inside = chain.holds(registers, Output::Before);
        context.scratch.motion.depart(buffers, chain.machine(), registers)?;
        let departure = self.judge(registers, Step::default(), &mut inside);
        if departure.ended {
            return Ok(departure);
        }
        let velocity = &context.scratch.motion.velocity;
        let speed: f64 = velocity.iter().map(|speed| speed.abs()).sum();
        if !speed.is_finite() || buffers.thresholds(registers).iter().any(|threshold| threshold.is_nan()) {
            return Err(chain.invalid(registers));
        }
        if self.clock.release
            && registers[buffers.released()] == 0.0
            && (chain.holds(registers, Output::Running) || self.growth(registers, velocity) > 0.0)
        {
            registers[buffers.released()] = 1.0;
            chain.machine().refresh(registers);
        }
        context.write(|diary| diary.begin(chain, registers));
        let step = if speed == 0.0 { self.rest(registers, context)? } else { self.fly(registers, context)? };
        Ok(self.judge(registers, step, &mut inside))
    }
}

/// The mean of ∫ (running + growth × t) dt, from 0 until a jump at `rate` or else until `span`.
fn expected_reward(running: f64, growth: f64, rate: f64, span: f64) -> f64 {
    let x = rate * span;
    let (mean, half_square) = if x == f64::INFINITY {
        (rate.recip(), rate.powi(-2))
    } else if x > 1e-4 {
        let jumps = -(-x).exp_m1();
        (jumps / rate, (jumps - x * (-x).exp()) / (rate * rate))
    } else {
        (span * (1.0 - x / 2.0 + x * x / 6.0), span * span * (0.5 - x / 3.0 + x * x / 8.0))
    };
    running * mean + growth * half_square
}

impl Watched for Fluid {
    fn chain(&self) -> &Chain {
        &self.chain
    }

    fn registers<'a>(&self, walker: &'a Vec<f64>) -> &'a [f64] {
        walker
    }
}

impl Dynamics for Fluid {
    /// The machine's registers.
    type Walker = Vec<f64>;
    type Scratch = Scratch;

    fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    fn step(&self, walker: &mut Vec<f64>, context: &mut Context) -> Result<Step> {
        self.try_step(walker, context).map_err(|error| match error {
            Error::Invalid { .. } => Error::InvalidAtLevels { state: self.buffers.state(walker).to_vec() },
            other => other,
        })
    }

    #[inline]
    fn score(&self, walker: &Vec<f64>) -> f64 {
        self.chain.get(walker, Output::Score).max(f64::NEG_INFINITY)
    }

    fn stop_at(&self, levels: &[f64], scratch: &mut Scratch) {
        scratch.levels = levels.to_vec();
    }

    fn walker_bytes(&self) -> usize {
        size_of_val(self.start.as_slice())
    }
}

#[cfg(test)]
mod tests {
    use super::expected_reward;

    #[test]
    fn the_expected_reward_is_the_integral_under_the_chance_of_no_jump() {
        for rate in [0.0, 1e-9, 4e-5, 6e-5, 0.3, 20.0] {
            let times = (0..200_000).map(|i| (f64::from(i) + 0.5) * 1e-5);
            let integral: f64 = times.map(|t| (3.0 - t) * (-rate * t).exp() * 1e-5).sum();
            assert!((expected_reward(3.0, -1.0, rate, 2.0) / integral - 1.0).abs() < 1e-8, "at rate {rate}");
        }
        assert_eq!(expected_reward(3.0, 1.0, 2.0, f64::INFINITY), 1.75);
    }
}
