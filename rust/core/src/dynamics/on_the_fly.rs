//! Dynamics that compute the rates as the path goes, for chains too large to enumerate.

use std::sync::Arc;

use super::clock::{Clock, MOST_LOG_GROWTH, Stay};
use super::{Context, Dynamics, Holding, Squad, Step, Watched, follow, lockstep};
use crate::Rng;
use crate::chain::{Chain, Lockstep, Output};
use crate::control::{Result, require};
use crate::lanes::LANES;
use crate::tally::Sample;

/// Lockstep must promise to cost less than this share, since some of its lanes are always idle.
pub(super) const MOST_SHARE: f64 = 0.7;

pub struct OnTheFly {
    chain: Arc<Chain>,
    clock: Clock,
    start: Vec<f64>,
    /// Where a path goes on once it is released from the biasing.
    released: Option<Box<Self>>,
    holding: Holding,
}

impl OnTheFly {
    /// `unbiased` is the same chain at its true rates, which the clock may release paths to.
    pub fn new(chain: Arc<Chain>, clock: Clock, unbiased: Option<Arc<Chain>>) -> Self {
        let start = chain.machine().registers(chain.initial(), clock.horizon);
        let released = unbiased.filter(|_| clock.release).map(|chain| Box::new(Self::new(chain, Clock::UNTIMED, None)));
        Self { chain, clock, start, released, holding: Holding::default() }
    }

    pub fn with_holding(self, holding: Holding) -> Self {
        Self { holding, ..self }
    }

    /// What a step costs in lockstep, as a share of a single walker's. `None` where paths do not move that way.
    pub fn lockstep_share(&self) -> Option<f64> {
        let [step, guide] = self.chain.lockstep().filter(|_| !self.clock.forcing && self.released.is_none())?.costs();
        let share = (step + guide / f64::from(self.holding.stride.max(1))) / self.chain.single_cost();
        (share < MOST_SHARE).then_some(share)
    }

    fn lockstep(&self, is_weighted: bool) -> Option<&Lockstep> {
        self.chain.lockstep().filter(|_| self.chain.is_weighted() == is_weighted && self.lockstep_share().is_some())
    }

    /// Follows a path with no weight from each state to its end, which takes its place. Returns what each has earned.
    pub fn advance(&self, states: &mut [i32], context: &mut Context) -> Result<Vec<f64>> {
        require(!self.chain.is_weighted() && !self.clock.forcing, "paths with no weight")?;
        let (starts, width) = (states.to_vec(), self.chain.initial().len());
        let mut values = vec![0.0; starts.len() / width];
        let mut done = |path: usize, earned: f64, last: &mut dyn Iterator<Item = f64>| {
            values[path] = earned;
            states[path * width..][..width].iter_mut().zip(last).for_each(|(x, value)| *x = value as i32);
        };
        if let Some(lanes) = self.lockstep(false) {
            lockstep::run(self, lanes, &mut starts.chunks_exact(width), &mut done, context)?;
        } else {
            for (path, start) in starts.chunks_exact(width).enumerate() {
                let mut registers = self.start_at(start)?;
                done(path, follow(self, &mut registers, context)?, &mut registers.into_iter());
            }
        }
        Ok(values)
    }

    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    pub(super) fn clock(&self) -> Clock {
        self.clock
    }

    /// Takes a step, and tells which transition fired, if one did.
    #[inline(always)]
    pub fn step_and_tell(&self, registers: &mut [f64], context: &mut Context) -> Result<(Step, Option<usize>)> {
        let chain = &*self.chain;
        let [exit_rate, sampled_exit_rate, running, at_end] = chain.flows(registers)?;
        let (machine, time) = (chain.machine(), chain.machine().variables());
        let edge = machine.slice_start(registers);
        let until =
            if machine.has_slices() { edge.max(pause(registers[time], sampled_exit_rate - exit_rate)) } else { edge };
        let stay = Stay { exit_rate, sampled_exit_rate, running, at_end, until };
        context.write(|diary| {
            diary.begin(chain, registers);
            let known = if self.clock.forcing { 0 } else { chain.rates(registers).len() };
            diary.sampled.extend((0..known).map(|transition| chain.sampled_rate(registers, transition)));
        });
        let (mut step, jumps) = self.clock.hold(stay, &mut registers[time], context);
        if !jumps {
            if until > edge {
                machine.tick(registers);
            } else if !step.ended {
                machine.next_slice(registers);
            }
            return if step.earned.is_finite() { Ok((step, None)) } else { Err(chain.invalid(registers)) };
        }

        let transition = chain.choose(registers, context.uniform());
        context.write(|diary| diary.fired = Some(transition));
        if chain.is_weighted() {
            let chance = chain.rates(registers)[transition] / exit_rate;
            step.log_ratio += (chance * (sampled_exit_rate / chain.sampled_rate(registers, transition))).ln();
        }
        let was_inside = chain.holds(registers, Output::Before);
        chain.fire(registers, transition)?;
        if chain.holds(registers, Output::Target) {
            return Ok((step.end_with(chain.prize()), Some(transition)));
        }
        step.ended = chain.holds(registers, Output::Before) & !was_inside;
        if let Some(released) =
            self.released.as_ref().filter(|_| !step.ended && chain.holds(registers, Output::Running))
        {
            step = step.end_with(released.finish(&chain.state(registers), f64::INFINITY, context)?);
        }
        Ok((step, Some(transition)))
    }

    /// All that one path from `state` earns.
    #[inline(never)]
    pub(super) fn finish(&self, state: &[i32], time_left: f64, context: &mut Context) -> Result<f64> {
        follow(self, &mut self.chain.machine().registers(state, time_left), context)
    }
}

/// The time left at which a path that waits has grown too heavy, if its weight grows at this rate. Over a whole wait
/// the weight could have an infinite variance, so the step ends there, and the sampler gets a chance to split the path.
#[inline]
fn pause(time_left: f64, growth: f64) -> f64 {
    if growth * time_left < MOST_LOG_GROWTH {
        return 0.0;
    }
    (time_left - MOST_LOG_GROWTH / growth).min(time_left.next_down())
}

impl Watched for OnTheFly {
    fn chain(&self) -> &Chain {
        &self.chain
    }

    fn registers<'a>(&self, walker: &'a Vec<f64>) -> &'a [f64] {
        walker
    }
}

impl Dynamics for OnTheFly {
    /// The machine's registers.
    type Walker = Vec<f64>;
    type Scratch = ();

    fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    fn start_at(&self, state: &[i32]) -> Result<Vec<f64>> {
        Ok(self.chain.machine().registers(state, self.clock.horizon))
    }

    #[inline(always)]
    fn step(&self, walker: &mut Vec<f64>, context: &mut Context) -> Result<Step> {
        Ok(self.step_and_tell(walker, context)?.0)
    }

    #[inline]
    fn score(&self, walker: &Vec<f64>) -> f64 {
        self.chain.get(walker, Output::Score).max(f64::NEG_INFINITY)
    }

    fn run_whole_paths(&self, paths: u64, sample: &mut Sample, context: &mut Context) -> Result<bool> {
        let Some(lanes) = self.lockstep(false).filter(|_| paths >= LANES as u64 / 2) else { return Ok(false) };
        let starts = &mut std::iter::repeat_n(self.chain.initial(), paths as usize);
        lockstep::run(self, lanes, starts, &mut |_, earned, _| sample.push(earned.into()), context).map(|()| true)
    }

    fn squad(&self, rng: &mut Rng) -> Option<Squad<'_>> {
        self.lockstep(true).map(|lanes| Squad::new(self, lanes, &self.holding, rng))
    }

    fn resume(&self, recruit: &[f64]) -> Option<Vec<f64>> {
        let (state, clock) = recruit.split_at(self.chain.initial().len());
        Some(self.chain.machine().registers(&state.iter().map(|&x| x as i32).collect::<Vec<_>>(), clock[0]))
    }

    fn walker_bytes(&self) -> usize {
        size_of_val(self.start.as_slice())
    }
}
