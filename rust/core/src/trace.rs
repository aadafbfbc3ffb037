//! Paths written down step by step, for the pilots that learn from them.

use serde::Deserialize;

use crate::chain::{Chain, Output};
use crate::control::Result;
use crate::dynamics::{Context, Dynamics, OnTheFly};

/// When a path is set aside before its end.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Leg {
    pub longest: usize,
    /// Once its score is at least this.
    pub level: f64,
    /// Once the time left is at most this.
    pub until: f64,
    /// How many transitions to note at each step, the one that fires included.
    pub alternatives: usize,
    /// So many steps after each are taken but not noted.
    pub skipped: usize,
}

#[derive(Debug, Default)]
pub struct Trace {
    /// For each step, where it began, row by row. The paths follow one another.
    pub states: Vec<i32>,
    pub times_left: Vec<f64>,
    /// The logarithm of the step's likelihood ratio.
    pub log_ratios: Vec<f64>,
    /// The jump that ended the step, or −1.
    pub transitions: Vec<i32>,
    /// Not yet weighted.
    pub earned: Vec<f64>,
    /// That jump, then transitions drawn as it was but independently of it. −1 stands for none, or for a repeat of it.
    pub alternatives: Vec<i32>,
    /// For each of them, its part in an unbiased estimate of the true rates times the time spent.
    pub exposures: Vec<f64>,

    /// For each path, its number of steps.
    pub lengths: Vec<i32>,
    /// Where it was set aside. The score is NaN if it ended.
    pub last_states: Vec<i32>,
    pub last_times: Vec<f64>,
    pub last_scores: Vec<f64>,
}

impl Trace {
    /// A path from each state and time left. Resampling puts copies side by side, and they share the work of starting.
    pub fn of(dynamics: &OnTheFly, starts: &[(&[i32], &f64)], leg: Leg, context: &mut Context) -> Result<Self> {
        let mut trace = Self::default();
        for copies in starts.chunk_by(PartialEq::eq) {
            let registers = dynamics.chain().machine().registers(copies[0].0, *copies[0].1);
            copies.iter().try_for_each(|_| trace.follow(dynamics, registers.clone(), leg, context))?;
        }
        Ok(trace)
    }

    fn follow(&mut self, dynamics: &OnTheFly, mut registers: Vec<f64>, leg: Leg, context: &mut Context) -> Result<()> {
        let (chain, variables) = (dynamics.chain(), dynamics.chain().machine().variables());
        let (mut length, mut ended, mut rates) = (0, false, Vec::new());
        while !ended
            && length < leg.longest
            && dynamics.score(&registers) < leg.level
            && registers[variables] > leg.until
        {
            context.meter.spend(1)?;
            let (time_left, [exit_rate, sampled, ..]) = (registers[variables], chain.flows(&registers)?);
            self.states.extend(registers[..variables].iter().map(|&x| x as i32));
            self.times_left.push(time_left);
            let first = self.exposures.len();
            if leg.alternatives > 0 {
                rates.clear();
                rates.extend_from_slice(chain.rates(&registers));
                self.draw_alternatives(chain, &registers, leg.alternatives - 1, sampled, context.uniform());
            }
            let (step, transition) = dynamics.step_and_tell(&mut registers, context)?;
            if let Some(fired) = transition.filter(|_| leg.alternatives > 0) {
                // With its own exposure exact, no transition seems to fire without ever being due.
                self.alternatives[first..].iter_mut().filter(|k| **k == fired as i32).for_each(|k| *k = -1);
                (self.alternatives[first], self.exposures[first]) = (fired as i32, rates[fired]);
            }
            let spent =
                if time_left.is_finite() { time_left - registers[variables] } else { exit_rate.max(1e-300).recip() };
            self.exposures[first..].iter_mut().for_each(|exposure| *exposure *= spent);
            self.log_ratios.push(step.log_ratio);
            self.transitions.push(transition.map_or(-1, |k| k as i32));
            self.earned.push(step.earned);
            (length, ended) = (length + 1, step.ended);
            for _ in 0..leg.skipped {
                context.meter.spend(1)?;
                ended = ended || dynamics.step_and_tell(&mut registers, context)?.0.ended;
            }
        }
        self.lengths.push(length as i32);
        self.last_states.extend(chain.state(&registers));
        self.last_times.push(registers[variables]);
        self.last_scores.push(if ended { f64::NAN } else { chain.get(&registers, Output::Score) });
        Ok(())
    }

    /// Leaves a place for the jump, then draws one transition from each of `count` strata of the sampled rates.
    fn draw_alternatives(&mut self, chain: &Chain, registers: &[f64], count: usize, sampled: f64, offset: f64) {
        self.alternatives.push(-1);
        self.exposures.push(0.0);
        for draw in (0..count).map(|i| ((i as f64 + offset) / count as f64).min(1f64.next_down())) {
            let transition = (sampled > 0.0).then(|| chain.choose(registers, draw));
            let share = |k: usize| sampled * (chain.rates(registers)[k] / chain.sampled_rate(registers, k));
            self.alternatives.push(transition.map_or(-1, |k| k as i32));
            self.exposures.push(transition.map_or(0.0, share) / count as f64);
        }
    }
}

/// Follows one path through `cycles` ends, going on after each. Returns the states at them, row by row.
pub fn entrances(dynamics: &OnTheFly, start: &[i32], cycles: usize, context: &mut Context) -> Result<Vec<i32>> {
    let mut registers = dynamics.start_at(start)?;
    let mut states = Vec::new();
    while states.len() < cycles * start.len() {
        context.meter.spend(1)?;
        let (step, transition) = dynamics.step_and_tell(&mut registers, context)?;
        if transition.is_none() {
            return Err(dynamics.chain().invalid(&registers));
        }
        if step.ended {
            states.extend(dynamics.chain().state(&registers));
        }
    }
    Ok(states)
}
