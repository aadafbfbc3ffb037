//! Paths that carry their *score*: the derivative of their log likelihood (Shahabuddin, 1995, section 5.1).
//!
//! The mean of the earnings times the score is the derivative of the mean of the earnings. Weights, splitting and
//! roulette apply to both alike, so one run gives the derivative in every direction.
//!
//! A score grows noisy with the length of its path. But the score of the *sampled* rates has the mean zero and, under a
//! good guide, nearly the same noise. It is summed too, as a control variate.

mod reversed;
mod story;

use serde::Deserialize;

use super::{Particle, Pile, Sampler, Windows};
use crate::control::{Result, require};
use crate::dynamics::{Context, Diary, Law, Spread, Watched};
use crate::tally::{Sample, Tally};
use crate::wide::Wide;
pub use reversed::{Retraced, Retracing};
use story::{Archive, Mark};
pub use story::{COURSE_POINTS, Story};

/// Sums are kept in units of an early one, until one is so many nats larger.
const LOG_HEADROOM: f64 = 200.0;
/// No path counts in the control for more than this many nats above its window's middle.
const MOST_EXCESS: f64 = 3.0;
/// The relative step in an age, by which a hazard rate is found from the cumulative one.
const AGE_STEP: f64 = 1e-4;

/// A clock's law with one argument a little lower and higher.
#[derive(Clone, Debug, Deserialize)]
pub struct Bend {
    pub clock: usize,
    pub fires: usize,
    pub laws: [Law; 2],
    /// By how much the argument, or its logarithm, differs between them.
    pub width: f64,
}

impl Bend {
    fn hazard(&self, age: f64) -> f64 {
        (self.laws[1].hazard(age) - self.laws[0].hazard(age)) / self.width
    }

    fn log_hazard_rate(&self, age: f64) -> f64 {
        let step = AGE_STEP * (age - self.laws[0].shift);
        let [low, high] = self.laws.map(|law| law.hazard(age + step) - law.hazard(age - step));
        Some((high / low).ln() / self.width).filter(|slope| slope.is_finite()).unwrap_or(0.0)
    }
}

/// A path at the true rates goes through `memory` cycles, and then one is estimated from each of so many entrances.
#[derive(Clone, Debug, Deserialize)]
pub struct Lead {
    pub rows: Vec<Vec<i32>>,
    pub memory: usize,
    pub cycles: usize,
}

/// The directions are the logarithm of each transition's rate, the chain's gauges, and the `bends`.
#[derive(Clone, Debug, Deserialize)]
pub struct Scoring {
    /// The first gauges are derivatives of the rates of these transitions. The others are derivatives of the reward.
    pub gauged: Vec<usize>,
    pub bends: Vec<Bend>,
    pub lead: Option<Lead>,
    /// Into how many groups a block's replications fall, and whether each group tells one of its paths.
    pub groups: usize,
    pub tells: bool,
}

/// What a block came to.
pub struct Scores {
    pub tally: Tally,
    pub log_scale: f64,
    /// For each group its earnings, and then their derivative in each direction, in units of `exp(log_scale)`.
    pub rows: Vec<Vec<f64>>,
    /// For each group the control of each rate and of its gauges, in units of the mean value of a replication.
    pub controls: Vec<Vec<f64>>,
    /// Each was drawn from its group's paths in proportion to their earnings.
    pub stories: Vec<Option<Story>>,
}

#[derive(Clone)]
struct Path<W> {
    particle: Particle<W>,
    score: Vec<f64>,
    mark: Mark,
}

impl Scoring {
    /// One block of replications. `plain` is the same chain at its true rates, for the lead.
    pub fn run<D: Watched>(
        &self,
        [dynamics, plain]: [&D; 2],
        sampler: &Sampler,
        replications: usize,
        context: &mut Context<D::Scratch>,
    ) -> Result<Scores> {
        let windows = sampler.windows()?;
        let sizes = [dynamics, plain].map(|each| {
            let (chain, start) = (each.chain(), each.start());
            [chain.rates(each.registers(&start)).len(), chain.gauges(each.registers(&start)).len()]
        });
        let [transitions, gauges] = sizes[0];
        require(sizes[0] == sizes[1] && self.gauged.len() <= gauges && self.groups > 0, "chains with the same gauges")?;
        require(self.gauged.iter().all(|&transition| transition < transitions), "no such transition")?;
        require(self.lead.as_ref().is_none_or(|lead| !lead.rows.is_empty()), "a lead with a start")?;
        context.diary = Some(Diary::default());
        let (outputs, archive) = (transitions + gauges, Archive::new(dynamics.chain().initial().len(), self.tells));
        let mut block = Block {
            scoring: self,
            windows,
            transitions,
            outputs,
            archive,
            log_scale: f64::MIN,
            rows: Vec::new(),
            controls: Vec::new(),
        };
        let (mut sample, mut stories, groups) = (Sample::default(), Vec::new(), self.groups.min(replications));
        for group in 0..groups {
            block.rows.push(vec![0.0; 1 + outputs + self.bends.len()]);
            block.controls.push(vec![0.0; transitions + self.gauged.len()]);
            for _ in group * replications / groups..(group + 1) * replications / groups {
                sample.push(block.replicate([dynamics, plain], context)?);
            }
            stories.push(block.archive.take());
        }
        Ok(Scores {
            tally: sample.tally(context.meter.steps()),
            log_scale: block.log_scale,
            rows: block.rows,
            controls: block.controls,
            stories,
        })
    }
}

struct Block<'a> {
    scoring: &'a Scoring,
    windows: Option<&'a Windows>,
    transitions: usize,
    /// The transitions and the gauges.
    outputs: usize,
    archive: Archive,
    log_scale: f64,
    rows: Vec<Vec<f64>>,
    controls: Vec<Vec<f64>>,
}

impl Block<'_> {
    fn replicate<D: Watched>(&mut self, [dynamics, plain]: [&D; 2], context: &mut Context<D::Scratch>) -> Result<Wide> {
        let mut score = vec![0.0; self.outputs + self.scoring.bends.len()];
        let Some(Lead { rows, memory, cycles }) = &self.scoring.lead else {
            return self.follow(dynamics, dynamics.start(), score, 0.0, context);
        };
        let mut walker = plain.start_at(&rows[(context.uniform() * rows.len() as f64) as usize])?;
        let (mut total, log_share) = (Wide::ZERO, -(*cycles as f64).ln());
        for cycle in 0..memory + cycles {
            loop {
                let (step, diary) = context.watch(plain, &mut walker)?;
                self.pass(diary, &mut score);
                if step.ended && diary.fired.is_none() {
                    return Err(plain.chain().invalid(plain.registers(&walker)));
                } else if step.ended {
                    break;
                }
            }
            if cycle >= *memory {
                total +=
                    self.follow(dynamics, dynamics.start_at(&plain.row(&walker))?, score.clone(), log_share, context)?;
            }
        }
        Ok(total)
    }

    /// All that a path and its copies earn, times `exp(log_share)`.
    fn follow<D: Watched>(
        &mut self,
        dynamics: &D,
        walker: D::Walker,
        score: Vec<f64>,
        log_share: f64,
        context: &mut Context<D::Scratch>,
    ) -> Result<Wide> {
        let mark = self.archive.begin(dynamics.registers(&walker));
        let (mut pile, mut total) = (Pile::new(Path { particle: Particle::new(walker), score, mark }), Wide::ZERO);
        while let Some(mut path) = pile.pop() {
            loop {
                let (within, choice) = (context.uniform(), context.uniform());
                self.archive.remember(dynamics.registers(&path.particle.walker), dynamics.chain());
                let excess = self.windows.map_or(0.0, |windows| windows.ideal.excess(dynamics, &path.particle));
                let (step, diary) = context.watch(dynamics, &mut path.particle.walker)?;
                self.control(diary, (excess.min(MOST_EXCESS) + log_share).exp());
                let (log_weight, mut rest) = (path.particle.log_weight + log_share, step.earned);
                let running = diary.running.map(|(earned, spread)| match spread {
                    Spread::Fading { centre, .. } => (earned, centre),
                    Spread::Even(span) => (earned, span * if self.scoring.bends.is_empty() { 0.5 } else { within }),
                });
                for (earned, time) in running.into_iter().chain(diary.lasting).filter(|&(earned, _)| earned > 0.0) {
                    let (weight, is_chosen) = self.earn(earned.ln() + log_weight, &path.score, diary, choice);
                    let row = self.rows.last_mut().map_or(&mut [][..], |row| &mut row[1..]);
                    Self::wait(self.scoring, self.transitions, diary, time, weight, row);
                    self.archive.offer(is_chosen, path.mark.after(time), None);
                    rest -= earned;
                }
                self.pass(diary, &mut path.score);
                let registers = dynamics.registers(&path.particle.walker);
                path.mark = self.archive.note(path.mark.after(diary.spent), diary.fired, registers);
                if rest > 1e-9 * step.earned {
                    let (_, is_chosen) = self.earn(rest.ln() + log_weight, &path.score, diary, within);
                    self.archive.offer(is_chosen, path.mark, Some(registers));
                }
                path.mark = self.archive.restart(path.mark, registers);
                if step.earned > 0.0 {
                    total += Wide::from(step.earned) * Wide::exp(log_weight);
                }
                path.particle.log_weight += step.log_ratio;
                let judge = |windows: &Windows| windows.judge(dynamics, &mut path.particle, context);
                match if step.ended { 0 } else { self.windows.map_or(1, judge) } {
                    0 => break,
                    copies => pile.push(|| path.clone(), copies - 1)?,
                }
            }
        }
        self.archive.end();
        Ok(total)
    }

    /// Adds earnings with this score. Returns them in the block's units, and whether they become the group's story.
    fn earn(&mut self, log: f64, score: &[f64], diary: &Diary, uniform: f64) -> (f64, bool) {
        if log > self.log_scale + LOG_HEADROOM {
            let factor = (std::mem::replace(&mut self.log_scale, log) - log).exp();
            self.rows.iter_mut().flatten().for_each(|sum| *sum *= factor);
        }
        let (weight, first) = ((log - self.log_scale).exp(), self.transitions + self.scoring.gauged.len());
        let Some([total, sums @ ..]) = self.rows.last_mut().map(Vec::as_mut_slice) else { return (0.0, false) };
        *total += weight;
        sums.iter_mut().zip(score).for_each(|(sum, score)| *sum += weight * score);
        if diary.reward > 0.0 {
            let gauges = sums.iter_mut().zip(&diary.outputs).skip(first);
            gauges.for_each(|(sum, gauge)| *sum += weight * gauge / diary.reward);
        }
        (weight, uniform * *total < weight)
    }

    /// Adds `weight` times the score of waiting so long.
    fn wait(scoring: &Scoring, transitions: usize, diary: &Diary, time: f64, weight: f64, score: &mut [f64]) {
        if time > 0.0 && time.is_finite() {
            let rates = diary.outputs.iter().take(transitions + scoring.gauged.len());
            score.iter_mut().zip(rates).for_each(|(score, rate)| *score -= weight * time * rate);
            for (score, bend) in score.iter_mut().rev().zip(scoring.bends.iter().rev()) {
                if let Some(&age) = diary.ages.get(bend.clock).filter(|age| !age.is_nan()) {
                    *score -= weight * (bend.hazard(age + time) - bend.hazard(age));
                }
            }
        }
    }

    /// Adds the score of a step at the sampled rates, times what the path is expected to be worth.
    fn control(&mut self, diary: &Diary, worth: f64) {
        let Some(controls) =
            self.controls.last_mut().filter(|_| diary.exposure.is_finite() && !diary.sampled.is_empty())
        else {
            return;
        };
        let (of_rates, of_gauges) = controls.split_at_mut(self.transitions);
        let surprise = |k: usize| worth * (f64::from(diary.fired == Some(k)) - diary.exposure * diary.sampled[k]);
        of_rates.iter_mut().enumerate().for_each(|(k, control)| *control += surprise(k));
        for ((control, &k), gauge) in
            of_gauges.iter_mut().zip(&self.scoring.gauged).zip(&diary.outputs[self.transitions..])
        {
            *control += if diary.outputs[k] > 0.0 { surprise(k) * gauge / diary.outputs[k] } else { 0.0 };
        }
    }

    /// Adds the score of a whole step.
    fn pass(&self, diary: &Diary, score: &mut [f64]) {
        Self::wait(self.scoring, self.transitions, diary, diary.spent, 1.0, score);
        let Some(fired) = diary.fired else { return };
        score[fired] += 1.0;
        for (place, _) in (self.transitions..).zip(&self.scoring.gauged).filter(|&(_, &gauged)| gauged == fired) {
            score[place] += diary.outputs[place] / diary.outputs[fired];
        }
        for (place, bend) in (self.outputs..).zip(&self.scoring.bends).filter(|(_, bend)| bend.fires == fired) {
            score[place] += diary.ages.get(bend.clock).map_or(0.0, |age| bend.log_hazard_rate(age + diary.spent));
        }
    }
}
