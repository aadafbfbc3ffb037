//! How a path moves. Every sampler is written once, against [`Dynamics`].
//!
//! Every question is put as the expected total that a path *earns*: 1 on reaching the target, a reward per unit of
//! time, a reward at the horizon. Under a biasing, a path also carries the likelihood ratio of its steps.
//!
//! A kind of dynamics keeps what is peculiar to it in its own module, as [`Fluid`] does: its spec, the outputs that it
//! asks of the machine through an [`Extension`](crate::chain::Extension), and its [`Dynamics::Scratch`].

mod alias;
mod clock;
mod clocked;
mod diary;
mod draws;
mod fluid;
mod integrated;
mod lockstep;
mod on_the_fly;
mod outcome;
mod profiled;
mod race;
mod squad;
mod tabulated;
mod timed_race;
mod tracked;

use rand::RngExt;

pub use clock::Clock;
pub use clocked::{Clocked, Law, Timers};
pub use diary::{Diary, Spread};
pub use fluid::{Buffers, Fluid};
pub use integrated::Integrated;
pub use on_the_fly::OnTheFly;
pub use profiled::{Profile, Profiled};
pub use squad::{Holding, Squad};
pub use tabulated::{Columns, Tabulated};
pub use tracked::Tracked;

use crate::Rng;
use crate::chain::Chain;
use crate::control::{Error, Meter, Result};
use crate::tally::Sample;

/// What one thread needs to take steps.
pub struct Context<'a, S = ()> {
    pub rng: Rng,
    pub meter: Meter<'a>,
    /// Room for the running sums of one state's rates, or for other numbers that one step needs.
    sums: Vec<f64>,
    pub(crate) scratch: S,
    /// Only a sampler that wants one has one.
    pub(crate) diary: Option<Diary>,
}

impl<'a, S> Context<'a, S> {
    pub fn new(rng: Rng, meter: Meter<'a>) -> Self
    where
        S: Default,
    {
        Self { rng, meter, sums: Vec::new(), scratch: S::default(), diary: None }
    }

    #[inline(always)]
    fn write(&mut self, entry: impl FnOnce(&mut Diary)) {
        if let Some(diary) = &mut self.diary {
            entry(diary);
        }
    }

    /// Takes a step, and returns it with its diary.
    pub(crate) fn watch<D: Watched<Scratch = S>>(
        &mut self,
        dynamics: &D,
        walker: &mut D::Walker,
    ) -> Result<(Step, &Diary)> {
        self.meter.spend(1)?;
        self.diary.get_or_insert_default().clear();
        let step = dynamics.step(walker, self)?;
        Ok((step, self.diary.get_or_insert_default()))
    }

    /// Uniform on [0, 1).
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.rng.random()
    }

    /// One of the two whole numbers next to `mean`, with that expectation.
    #[inline]
    pub fn round(&mut self, mean: f64) -> u64 {
        (mean + self.uniform()) as u64
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Step {
    /// To be multiplied by the weight that the path had before the step.
    pub earned: f64,
    /// The logarithm of the step's true probability over its sampled one.
    pub log_ratio: f64,
    pub ended: bool,
}

impl Step {
    /// Completes a step whose jump led where the path earns `prize` and ends.
    #[inline]
    fn end_with(self, prize: f64) -> Self {
        let earned = if prize > 0.0 { self.earned + prize * self.log_ratio.exp() } else { self.earned };
        Self { earned, ended: true, ..self }
    }
}

pub trait Dynamics: Sync {
    type Walker: Clone;
    /// What a thread keeps for these dynamics from step to step, whichever path it moves.
    type Scratch: Default;

    /// A path at its start, which is never in the target.
    fn start(&self) -> Self::Walker;

    /// A path that starts elsewhere.
    fn start_at(&self, _state: &[i32]) -> Result<Self::Walker> {
        Err(Error::Argument("these dynamics have one start".into()))
    }

    fn step(&self, walker: &mut Self::Walker, context: &mut Context<Self::Scratch>) -> Result<Step>;

    /// The importance of where the walker is: larger is closer. Never NaN.
    fn score(&self, walker: &Self::Walker) -> f64;

    /// Tells the scores at which the sampler splits. Dynamics that move continuously end a step there.
    fn stop_at(&self, _levels: &[f64], _scratch: &mut Self::Scratch) {}

    /// The memory that a walker holds beyond its own size.
    fn walker_bytes(&self) -> usize {
        0
    }

    /// Runs `paths` whole paths in some faster way than step by step, or returns false if there is none.
    fn run_whole_paths(&self, _paths: u64, _sample: &mut Sample, _: &mut Context<Self::Scratch>) -> Result<bool> {
        Ok(false)
    }

    /// Empty lanes for weighted paths, if those are faster in lockstep.
    fn squad(&self, _: &mut Rng) -> Option<Squad<'_>> {
        None
    }

    /// The walker of a path that has left the squad.
    fn resume(&self, _recruit: &[f64]) -> Option<Self::Walker> {
        None
    }
}

/// Dynamics that write a [`Diary`] of each step, where the context has one.
pub trait Watched: Dynamics {
    fn chain(&self) -> &Chain;

    fn registers<'a>(&self, walker: &'a Self::Walker) -> &'a [f64];

    /// What [`Dynamics::start_at`] takes to start where a walker is.
    fn row(&self, walker: &Self::Walker) -> Vec<i32> {
        self.chain().state(self.registers(walker))
    }
}

/// All that a path earns from here on, if it has no weight.
#[inline(always)]
fn follow<D: Dynamics>(dynamics: &D, walker: &mut D::Walker, context: &mut Context<D::Scratch>) -> Result<f64> {
    let mut earned = 0.0;
    loop {
        context.meter.spend(1)?;
        let step = dynamics.step(walker, context)?;
        earned += step.earned;
        if step.ended {
            return Ok(earned);
        }
    }
}
