//! Weight windows (L'Ecuyer and Tuffin, 2006): a path that is too heavy for where it is splits, and one that is too
//! light plays roulette. If the ideal weight is h(start) / h(x), all paths are worth about the same.

use rand::RngExt;
use serde::Deserialize;

use super::{MOST_PARTICLES, Particle, Pile, resample};
use crate::Rng;
use crate::control::{Result, require};
use crate::dynamics::{Context, Dynamics};
use crate::lanes::{Pack, lanes};
use crate::wide::Wide;

/// Beyond this many copies at one step, a path keeps the weight and splits again at the next.
const MOST_COPIES: f64 = 1e4;
/// Roulette is never deadlier than this at one step, so a state that the importance has written off is not lost.
const LEAST_SURVIVAL: f64 = 1e-4;
/// Scores beyond this count as this, so that an infinite one gives a number.
const FAR: f64 = 1e100;

/// The logarithm of the ideal weight, as a piecewise-linear function of the score that extends beyond its knots.
#[derive(Clone, Debug, Deserialize)]
pub struct IdealWeight {
    pub scores: Vec<f64>,
    pub log_weights: Vec<f64>,
}

impl IdealWeight {
    pub(super) fn validate(&self) -> Result<()> {
        let Self { scores, log_weights } = self;
        let finite = scores.iter().chain(log_weights).all(|x| x.is_finite());
        let shaped = scores.len() >= 2 && scores.len() == log_weights.len() && scores.is_sorted_by(|a, b| a < b);
        require(finite && shaped, "the importance must be finite where paths start")
    }

    /// The logarithm of a particle's weight over the ideal one.
    #[inline]
    pub(super) fn excess<D: Dynamics>(&self, dynamics: &D, particle: &Particle<D::Walker>) -> f64 {
        self.excess_at(dynamics.score(&particle.walker).clamp(-FAR, FAR), particle.log_weight)
    }

    /// A score that is not a number counts as the lowest.
    #[inline(always)]
    pub(super) fn excesses<P: Pack>(&self, scores: P, log_weights: P) -> P {
        let scores = P::pick(P::all(-FAR).lt(scores), scores.below(P::all(FAR)), P::all(-FAR));
        if let (&[low, high], &[first, last]) = (&self.scores[..], &self.log_weights[..]) {
            return log_weights - P::all(first) - (scores - P::all(low)) * P::all((last - first) / (high - low));
        }
        let (scores, log_weights) = (scores.lanes(), log_weights.lanes());
        P::of(&lanes(|i| self.excess_at(scores[i], log_weights[i])))
    }

    #[inline]
    fn excess_at(&self, score: f64, log_weight: f64) -> f64 {
        let (scores, logs) = (&self.scores, &self.log_weights);
        let i = scores[1..scores.len() - 1].partition_point(|&knot| knot <= score);
        log_weight - logs[i] - (score - scores[i]) * (logs[i + 1] - logs[i]) / (scores[i + 1] - scores[i])
    }
}

#[derive(Clone, Debug, Deserialize)]
pub struct Windows {
    pub ideal: IdealWeight,
    /// The window, as logarithms of multiples of the ideal weight.
    pub low: f64,
    pub high: f64,
    /// If set, this many paths move in step and share out their weight, in place of splitting each on its own.
    pub chains: Option<usize>,
}

impl Windows {
    pub(super) fn validate(&self) -> Result<()> {
        self.ideal.validate()?;
        require(self.low < 0.0 && self.high > 0.0, "the window must contain 1")?;
        require(self.chains.is_none_or(|n| (1..=MOST_PARTICLES).contains(&n)), "chains must be between 1 and 4194304")
    }

    pub(super) fn replicate<D: Dynamics>(
        &self,
        dynamics: &D,
        root: Particle<D::Walker>,
        context: &mut Context<D::Scratch>,
    ) -> Result<Wide> {
        if let Some(chains) = self.chains {
            return self.in_step(dynamics, root, chains, context);
        }
        let mut total = Wide::ZERO;
        let mut pile = Pile::new(root);
        while let Some(mut particle) = pile.pop() {
            // A copy takes a step before it is judged, or a path far above its window would split for ever.
            while particle.advance(dynamics, &mut total, context)? {
                match self.judge(dynamics, &mut particle, context) {
                    0 => break,
                    copies => pile.push(|| particle.clone(), copies - 1)?,
                }
            }
        }
        Ok(total)
    }

    /// Splits or plays roulette if the particle is outside its window. Returns how many of it there are now.
    #[inline]
    pub(super) fn judge<D: Dynamics>(
        &self,
        dynamics: &D,
        particle: &mut Particle<D::Walker>,
        context: &mut Context<D::Scratch>,
    ) -> u64 {
        let excess = self.ideal.excess(dynamics, particle);
        if (self.low..=self.high).contains(&excess) {
            1
        } else {
            Self::copies(excess, &mut particle.log_weight, &mut context.rng)
        }
    }

    /// How many paths there are to be in place of one that is outside its window. Each gets its share of the weight.
    #[inline]
    pub(super) fn copies(excess: f64, log_weight: &mut f64, rng: &mut Rng) -> u64 {
        let mean = excess.exp().clamp(LEAST_SURVIVAL, MOST_COPIES);
        *log_weight -= mean.ln();
        (mean + rng.random::<f64>()) as u64
    }

    /// The population is `chains` less those that have ended with earnings, or fewer once it is worth next to nothing.
    fn in_step<D: Dynamics>(
        &self,
        dynamics: &D,
        mut root: Particle<D::Walker>,
        mut chains: usize,
        context: &mut Context<D::Scratch>,
    ) -> Result<Wide> {
        const NEGLIGIBLE: f64 = 1e-3;
        let log_share = (chains as f64).ln();
        root.log_weight -= log_share;
        let mut population = vec![root; chains];
        let mut total = Wide::ZERO;
        while !population.is_empty() {
            let mut moved = Vec::with_capacity(population.len());
            for mut particle in population {
                let mut earned = Wide::ZERO;
                if particle.advance(dynamics, &mut earned, context)? {
                    moved.push(particle);
                } else if !earned.is_zero() {
                    chains = (chains - 1).max(1);
                }
                total += earned;
            }
            let excess = |particle| (self.ideal.excess(dynamics, particle) + log_share).clamp(-300.0, 300.0);
            let shares: Vec<f64> = moved.iter().map(excess).collect();
            let wanted = (resample::log_sum(&shares).exp() / NEGLIGIBLE).max(0.5).min(chains as f64);
            let (least, most) = shares.iter().fold((f64::MAX, f64::MIN), |(a, b), &x| (a.min(x), b.max(x)));
            let balanced = moved.len() as f64 == wanted && most - least <= self.high - self.low;
            population = if balanced {
                moved
            } else {
                resample::copy(&moved, resample::systematic(&shares, wanted, context)).collect()
            };
        }
        Ok(total)
    }
}
