//! Splitting root by root, depth first, by a factor fixed for each level.
//!
//! A factor need not be whole: the number of copies is rounded at random, and the weight divided by its mean. One
//! jump may cross several levels, and then all their factors apply.

use serde::Deserialize;

use super::{Particle, Pile};
use crate::control::{Result, require};
use crate::dynamics::{Context, Dynamics};
use crate::wide::Wide;

/// Beyond this many copies at one jump, a path keeps the weight instead.
const MOST_COPIES: f64 = 1e6;

#[derive(Clone, Debug, Deserialize)]
pub struct Branching {
    /// Increasing scores.
    pub levels: Vec<f64>,
    /// One for each level.
    pub factors: Vec<f64>,
    /// How many levels a path may fall before it plays roulette at each further one. RESTART has no use for it.
    pub truncation: Option<usize>,
}

impl Branching {
    pub(super) fn validate(&self) -> Result<()> {
        require(self.levels.is_sorted_by(|a, b| a < b), "levels must increase")?;
        require(self.factors.len() == self.levels.len(), "each level needs one factor")?;
        require(self.factors.iter().all(|f| (1.0..=MOST_COPIES).contains(f)), "factors must be between 1 and 1e6")
    }

    /// The number of levels at or below `score`, searched from a nearby number.
    #[inline]
    fn level_of(&self, score: f64, mut level: usize) -> usize {
        while self.levels.get(level).is_some_and(|&next| score >= next) {
            level += 1;
        }
        while level > 0 && score < self.levels[level - 1] {
            level -= 1;
        }
        level
    }

    /// Fixed splitting: a path splits the first time that it reaches a level, and all copies run to their end.
    pub(super) fn split<D: Dynamics>(
        &self,
        dynamics: &D,
        root: Particle<D::Walker>,
        context: &mut Context<D::Scratch>,
    ) -> Result<Wide> {
        let mut total = Wide::ZERO;
        let mut pile = Pile::new((root, 0));
        'paths: while let Some((mut particle, mut credited)) = pile.pop() {
            let mut level = credited;
            loop {
                level = self.level_of(dynamics.score(&particle.walker), level);
                if level > credited {
                    let factor = self.factors[credited..level].iter().product::<f64>().min(MOST_COPIES);
                    particle.log_weight -= factor.ln();
                    credited = level;
                    pile.push(|| (particle.clone(), level), context.round(factor) - 1)?;
                }
                while self.truncation.is_some_and(|depth| level + depth < credited) {
                    credited -= 1;
                    if !particle.survives(self.factors[credited].recip(), context) {
                        continue 'paths;
                    }
                }
                if !particle.advance(dynamics, &mut total, context)? {
                    continue 'paths;
                }
            }
        }
        Ok(total)
    }

    /// RESTART (Villén-Altamirano and Villén-Altamirano, 1991): a path splits whenever it crosses a level upwards,
    /// and a retrial ends when it falls below the level of its birth. The weight depends on the present level alone.
    pub(super) fn restart<D: Dynamics>(
        &self,
        dynamics: &D,
        root: Particle<D::Walker>,
        context: &mut Context<D::Scratch>,
    ) -> Result<Wide> {
        let mut total = Wide::ZERO;
        let mut pile = Pile::new((root, 0));
        while let Some((mut particle, birth)) = pile.pop() {
            let mut level = birth;
            loop {
                let now = self.level_of(dynamics.score(&particle.walker), level);
                if now < birth {
                    break;
                }
                // A retrial born on a jump over several levels goes on to cross the higher ones itself.
                while level < now {
                    let factor = self.factors[level];
                    particle.log_weight -= factor.ln();
                    level += 1;
                    pile.push(|| (particle.clone(), level), context.round(factor) - 1)?;
                }
                while level > now {
                    level -= 1;
                    particle.log_weight += self.factors[level].ln();
                }
                if !particle.advance(dynamics, &mut total, context)? {
                    break;
                }
            }
        }
        Ok(total)
    }
}
