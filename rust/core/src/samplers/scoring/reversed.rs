//! The score of a forward path, summed while it is walked backwards.

use serde::Deserialize;

use crate::chain::Output;
use crate::control::{Result, require};
use crate::dynamics::{Context, Dynamics, OnTheFly};

/// For a time-reversed chain whose gauges are the forward rates, and then the derivatives of some of them.
#[derive(Clone, Debug, Deserialize)]
pub struct Retracing {
    /// The transitions of those derivatives.
    pub gauged: Vec<usize>,
    /// Where cycles do not begin in one state, a score goes back through so many further ones.
    pub memory: Option<usize>,
}

/// What the paths from some starts came to.
#[derive(Debug, Default)]
pub struct Retraced {
    /// What each earned.
    pub values: Vec<f64>,
    /// For each, the weight of its score. It has the same mean as the value.
    pub masses: Vec<f64>,
    /// In each direction, the sum of the scores, times their masses and the weights of their starts.
    pub row: Vec<f64>,
    /// For each transition, the sum of the scores of its reversed rate, times the weights. Its mean is zero.
    pub controls: Vec<f64>,
}

impl Retracing {
    /// A path from each start, which comes with its weight.
    pub fn run<'a>(
        &self,
        dynamics: &OnTheFly,
        starts: impl Iterator<Item = (&'a [i32], &'a f64)>,
        context: &mut Context,
    ) -> Result<Retraced> {
        let (chain, registers) = (dynamics.chain(), dynamics.start());
        let (transitions, directions) = (chain.rates(&registers).len(), chain.gauges(&registers).len());
        require(directions == transitions + self.gauged.len(), "a gauge for each rate and each derivative")?;
        require(self.gauged.iter().all(|&transition| transition < transitions), "no such transition")?;
        let mut found =
            Retraced { row: vec![0.0; directions], controls: vec![0.0; transitions], ..Retraced::default() };
        let mut score = vec![0.0; directions];
        for (start, weight) in starts {
            let mut add = |mass: f64, score: &[f64]| {
                found.row.iter_mut().zip(score).for_each(|(sum, score)| *sum += weight * mass * score);
                mass
            };
            let (mut registers, mut log_weight, mut value, mut mass) = (dynamics.start_at(start)?, 0.0f64, 0.0, 0.0);
            score.fill(0.0);
            self.pass(dynamics, &registers, None, &mut score);
            let mut cycles = 0;
            loop {
                context.meter.spend(1)?;
                let share = weight / chain.get(&registers, Output::SampledExitRate).max(f64::MIN_POSITIVE.sqrt());
                found.controls.iter_mut().zip(chain.rates(&registers)).for_each(|(sum, rate)| *sum -= share * rate);
                let (step, fired) = dynamics.step_and_tell(&mut registers, context)?;
                fired.into_iter().for_each(|transition| found.controls[transition] += weight);
                if cycles == 0 && step.earned > 0.0 {
                    value += step.earned * log_weight.exp();
                    mass += if self.memory.is_none() { add(step.earned * log_weight.exp(), &score) } else { 0.0 };
                }
                log_weight += step.log_ratio;
                self.pass(dynamics, &registers, fired, &mut score);
                let is_lost = chain.holds(&registers, Output::Target);
                match self.memory {
                    _ if !step.ended => {}
                    Some(_) if is_lost && cycles > 0 => {}
                    Some(memory) if !is_lost && cycles < memory && fired.is_some() => cycles += 1,
                    Some(_) if !is_lost => break mass = add(log_weight.exp(), &score),
                    _ => break,
                }
            }
            found.values.push(value);
            found.masses.push(mass);
        }
        Ok(found)
    }

    /// Adds the score of a stay in the state that a path has gone back to, and of the jump by which it left.
    fn pass(&self, dynamics: &OnTheFly, registers: &[f64], fired: Option<usize>, score: &mut [f64]) {
        let (gauges, exit_rate) =
            (dynamics.chain().gauges(registers), dynamics.chain().get(registers, Output::ExitRate));
        let stay = if exit_rate > 0.0 { exit_rate.recip() } else { 0.0 };
        score.iter_mut().zip(gauges).for_each(|(score, gauge)| *score -= stay * gauge);
        let Some(fired) = fired else { return };
        score[fired] += 1.0;
        let places = gauges.len() - self.gauged.len()..;
        for (place, _) in places.zip(&self.gauged).filter(|&(_, &gauged)| gauged == fired) {
            score[place] += gauges[place] / gauges[fired];
        }
    }
}
