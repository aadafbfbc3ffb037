//! The ways to turn dynamics into independent, unbiased replications of what a path earns.

mod adaptive;
mod branching;
pub mod dated;
mod direct;
mod platoon;
mod resample;
pub mod scoring;
mod staged;
mod windows;

use serde::Deserialize;

pub use adaptive::{Adaptive, Rung};
pub use branching::Branching;
use platoon::Platoon;
pub use staged::Staged;
pub use windows::{IdealWeight, Windows};

use crate::control::{Error, Result};
use crate::dynamics::{Context, Dynamics};
use crate::tally::{Sample, Tally};
use crate::wide::Wide;

const MOST_PARTICLES: usize = 1 << 22;
/// The memory that the paths of one replication may take.
const MOST_BYTES: usize = 1 << 28;
const DEEPEST_PILE: usize = 1 << 18;

#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Sampler {
    /// One path per replication: crude simulation, or importance sampling if the dynamics are biased.
    Direct,
    Staged(Staged),
    Adaptive(Adaptive),
    Branching(Branching),
    Restart(Branching),
    Windows(Windows),
}

impl Sampler {
    pub fn validate(&self) -> Result<()> {
        match self {
            Self::Direct => Ok(()),
            Self::Staged(sampler) => sampler.validate(),
            Self::Adaptive(sampler) => sampler.validate(),
            Self::Branching(sampler) | Self::Restart(sampler) => sampler.validate(),
            Self::Windows(sampler) => sampler.validate(),
        }
    }

    /// One block of replications.
    pub fn run<D: Dynamics>(
        &self,
        dynamics: &D,
        replications: u64,
        context: &mut Context<D::Scratch>,
    ) -> Result<Tally> {
        let mut sample = Sample::default();
        if let Self::Staged(Staged { levels, .. })
        | Self::Branching(Branching { levels, .. })
        | Self::Restart(Branching { levels, .. }) = self
        {
            dynamics.stop_at(levels, &mut context.scratch);
        }
        if let Self::Direct = self {
            direct::run(dynamics, replications, &mut sample, context)?;
        } else if let Some(platoon) = self.platoon(dynamics, replications as usize, context) {
            let mut starts = std::iter::repeat_n(platoon.initial(), replications as usize);
            platoon.run(dynamics, &mut starts, context)?.into_iter().for_each(|value| sample.push(value));
        } else {
            for _ in 0..replications {
                sample.push(self.replicate(dynamics, dynamics.start(), context)?);
            }
        }
        Ok(sample.tally(context.meter.steps()))
    }

    /// One replication from each of some states.
    pub fn run_from<D: Dynamics>(
        &self,
        dynamics: &D,
        mut starts: std::slice::Chunks<i32>,
        context: &mut Context<D::Scratch>,
    ) -> Result<Vec<Wide>> {
        match self.platoon(dynamics, starts.len(), context) {
            Some(platoon) => platoon.run(dynamics, &mut starts, context),
            None => starts.map(|start| self.replicate(dynamics, dynamics.start_at(start)?, context)).collect(),
        }
    }

    /// The windows, if any, of a sampler that follows its paths one by one.
    fn windows(&self) -> Result<Option<&Windows>> {
        match self {
            Self::Direct => Ok(None),
            Self::Windows(windows) if windows.chains.is_none() => Ok(Some(windows)),
            _ => Err(Error::Argument("only single paths and weight windows can be watched".into())),
        }
    }

    fn platoon<'a, D: Dynamics>(
        &'a self,
        dynamics: &'a D,
        replications: usize,
        context: &mut Context<D::Scratch>,
    ) -> Option<Platoon<'a>> {
        let Self::Windows(windows) = self else { return None };
        Platoon::new(windows, dynamics, replications, context)
    }

    fn replicate<D: Dynamics>(
        &self,
        dynamics: &D,
        start: D::Walker,
        context: &mut Context<D::Scratch>,
    ) -> Result<Wide> {
        let root = Particle::new(start);
        match self {
            Self::Direct => direct::finish(dynamics, root, context),
            Self::Staged(sampler) => sampler.replicate(dynamics, root, context),
            Self::Adaptive(sampler) => sampler.replicate(dynamics, root, |_| (), context),
            Self::Branching(sampler) => sampler.split(dynamics, root, context),
            Self::Restart(sampler) => sampler.restart(dynamics, root, context),
            Self::Windows(sampler) => sampler.replicate(dynamics, root, context),
        }
    }
}

/// A path under way, with the product of its likelihood ratio and of what splitting and roulette did to it.
#[derive(Clone)]
struct Particle<W> {
    walker: W,
    log_weight: f64,
}

impl<W> Particle<W> {
    fn new(walker: W) -> Self {
        Self { walker, log_weight: 0.0 }
    }

    /// Takes a step and adds its weighted earnings to `total`. Returns whether the path goes on.
    #[inline(always)]
    fn advance<D: Dynamics<Walker = W>>(
        &mut self,
        dynamics: &D,
        total: &mut Wide,
        context: &mut Context<D::Scratch>,
    ) -> Result<bool> {
        context.meter.spend(1)?;
        let step = dynamics.step(&mut self.walker, context)?;
        if step.earned > 0.0 {
            let earned = Wide::from(step.earned);
            *total += if self.log_weight == 0.0 { earned } else { earned * Wide::exp(self.log_weight) };
        }
        self.log_weight += step.log_ratio;
        Ok(!step.ended)
    }

    /// Russian roulette: the survivors carry the weight of the others.
    fn survives<S>(&mut self, chance: f64, context: &mut Context<S>) -> bool {
        self.log_weight -= chance.ln();
        context.uniform() < chance
    }
}

/// The copies that wait while a depth-first sampler follows one. Equal copies are stored once.
struct Pile<T>(Vec<(T, u64)>);

impl<T: Clone> Pile<T> {
    fn new(root: T) -> Self {
        Self(vec![(root, 1)])
    }

    #[inline]
    fn push(&mut self, item: impl FnOnce() -> T, copies: u64) -> Result<()> {
        if copies > 0 {
            self.0.push((item(), copies));
        }
        if self.0.len() > DEEPEST_PILE { Err(Error::TooLarge) } else { Ok(()) }
    }

    #[inline]
    fn pop(&mut self) -> Option<T> {
        let (item, copies) = self.0.last_mut()?;
        *copies -= 1;
        if *copies > 0 { Some(item.clone()) } else { self.0.pop().map(|(item, _)| item) }
    }
}

#[cfg(test)]
mod tests;
