//! Splitting stage by stage (Garvels and Kroese, 1998).
//!
//! Stage k runs paths from the states at which level k − 1 was first reached, until they reach level k or end. The
//! last stage has no level. With fixed effort the number of paths in a stage is set beforehand, so the population
//! neither explodes nor withers when the levels are imperfect.

use serde::Deserialize;

use super::{IdealWeight, MOST_BYTES, MOST_PARTICLES, Particle, resample};
use crate::control::{Error, Result, require};
use crate::dynamics::{Context, Dynamics};
use crate::wide::Wide;

/// The chance that a truncated path survives each further level that it falls.
const SURVIVAL: f64 = 0.2;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Staged {
    /// Increasing scores.
    pub levels: Vec<f64>,
    /// The number of paths in each stage: one more entry than there are levels.
    pub efforts: Vec<f64>,
    /// Whether an effort counts for each entrance state (fixed splitting), not for all together (fixed effort).
    pub per_entrance: bool,
    /// Whether each path picks its entrance state at random, in place of an even spread.
    pub random_assignment: bool,
    /// How many levels a path may fall before it plays roulette at each further one.
    pub truncation: Option<usize>,
    /// If set, entrance states share the effort by their weight over this one, not by their weight alone.
    pub ideal: Option<IdealWeight>,
}

impl Staged {
    pub(super) fn validate(&self) -> Result<()> {
        require(self.levels.is_sorted_by(|a, b| a < b), "levels must increase")?;
        require(self.efforts.len() == self.levels.len() + 1, "effort needs one entry more than there are levels")?;
        let valid = |n: &f64| (1.0..=MOST_PARTICLES as f64).contains(n);
        require(self.efforts.iter().all(valid), "efforts and factors must be between 1 and 4194304")?;
        self.ideal.as_ref().map_or(Ok(()), IdealWeight::validate)
    }

    pub(super) fn replicate<D: Dynamics>(
        &self,
        dynamics: &D,
        root: Particle<D::Walker>,
        context: &mut Context<D::Scratch>,
    ) -> Result<Wide> {
        let room = MOST_BYTES / (size_of::<Particle<D::Walker>>() + dynamics.walker_bytes());
        let share = |particle: &Particle<D::Walker>| match &self.ideal {
            Some(ideal) => ideal.excess(dynamics, particle).clamp(-300.0, 300.0),
            None => particle.log_weight,
        };
        let mut total = Wide::ZERO;
        let mut entrances = vec![root];
        for (stage, &effort) in self.efforts.iter().enumerate() {
            let paths = if self.per_entrance { effort * entrances.len() as f64 } else { effort };
            let shares: Vec<f64> = entrances.iter().map(share).collect();
            let assign = if self.random_assignment { resample::multinomial } else { resample::systematic };
            let mut reached = Vec::new();
            for mut particle in resample::copy(&entrances, assign(&shares, paths.min(MOST_PARTICLES as f64), context)) {
                if self.climb(dynamics, &mut particle, stage, &mut total, context)? {
                    reached.push(particle);
                }
                if reached.len() > room {
                    return Err(Error::TooLarge);
                }
            }
            entrances = reached;
        }
        Ok(total)
    }

    /// Runs a path through a stage. Returns whether it reached the next level.
    #[inline]
    fn climb<D: Dynamics>(
        &self,
        dynamics: &D,
        particle: &mut Particle<D::Walker>,
        stage: usize,
        total: &mut Wide,
        context: &mut Context<D::Scratch>,
    ) -> Result<bool> {
        let goal = self.levels.get(stage).copied().unwrap_or(f64::NAN);
        let mut floors = &self.levels[..self.truncation.map_or(0, |depth| stage.saturating_sub(depth))];
        loop {
            let score = dynamics.score(&particle.walker);
            if score >= goal {
                return Ok(true);
            }
            while let [lower @ .., floor] = floors
                && score < *floor
            {
                floors = lower;
                if !particle.survives(SURVIVAL, context) {
                    return Ok(false);
                }
            }
            if !particle.advance(dynamics, total, context)? {
                return Ok(false);
            }
        }
    }
}
