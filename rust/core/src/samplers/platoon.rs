//! Weight windows on many paths in lockstep, which may belong to different replications.

use super::windows::Windows;
use super::{DEEPEST_PILE, MOST_BYTES, Particle};
use crate::Rng;
use crate::control::{Error, Meter, Result};
use crate::dynamics::{Context, Dynamics, Squad};
use crate::lanes::{LANES, Mask, Pack, members, vectorised};
use crate::wide::Wide;

/// Equal copies of a path that wait for a lane.
struct Copies {
    replication: usize,
    log_weight: f64,
    count: u64,
}

pub(super) struct Platoon<'a> {
    windows: &'a Windows,
    squad: Squad<'a>,
    /// For each lane.
    replications: [usize; LANES],
    /// The lanes whose paths have taken a step since they were last judged.
    moved: Mask,
    pile: Vec<Copies>,
    recruits: Vec<f64>,
    totals: Vec<Wide>,
}

impl<'a> Platoon<'a> {
    /// Returns `None` unless lockstep pays for so many replications.
    pub fn new<D: Dynamics>(
        windows: &'a Windows,
        dynamics: &'a D,
        replications: usize,
        context: &mut Context<D::Scratch>,
    ) -> Option<Self> {
        let squad = windows.chains.is_none().then(|| dynamics.squad(&mut context.rng))??;
        let (pile, recruits, totals) = (Vec::new(), Vec::new(), Vec::with_capacity(replications));
        (replications >= squad.quorum as usize).then_some(Self {
            windows,
            squad,
            replications: [0; LANES],
            moved: 0,
            pile,
            recruits,
            totals,
        })
    }

    pub fn initial(&self) -> &'a [i32] {
        self.squad.initial()
    }

    /// The value of a replication from each start.
    pub fn run<D: Dynamics>(
        mut self,
        dynamics: &D,
        starts: &mut dyn Iterator<Item = &[i32]>,
        context: &mut Context<D::Scratch>,
    ) -> Result<Vec<Wide>> {
        self.run_most(starts, &mut context.rng, &mut context.meter)?;
        for lane in members(self.squad.active) {
            self.recruits.clear();
            self.squad.copy(lane, &mut self.recruits);
            let log_weight = self.squad.log_weights[lane];
            if let Some(walker) = dynamics.resume(&self.recruits) {
                let rest = self.windows.replicate(dynamics, Particle { walker, log_weight }, context)?;
                self.totals[self.replications[lane]] += self.squad.dismiss(lane) + rest;
            }
        }
        Ok(self.totals)
    }

    /// Goes on until no path waits, and few are left in the lanes.
    fn run_most(&mut self, starts: &mut dyn Iterator<Item = &[i32]>, rng: &mut Rng, meter: &mut Meter) -> Result<()> {
        vectorised!(P => self.march::<P>(starts, rng, meter))
    }

    #[inline(always)]
    fn march<P: Pack>(
        &mut self,
        starts: &mut dyn Iterator<Item = &[i32]>,
        rng: &mut Rng,
        meter: &mut Meter,
    ) -> Result<()> {
        loop {
            self.fill(starts);
            let (ended, is_scored) = self.squad.look::<P>();
            self.dismiss(ended);
            if is_scored {
                self.judge::<P>(rng)?;
            }
            if self.squad.active.count_ones() < self.squad.quorum && self.pile.is_empty() && starts.size_hint().0 == 0 {
                return Ok(());
            }
            let (moved, ended) = self.squad.step::<P>()?;
            meter.spend(moved.count_ones().into())?;
            self.moved |= moved;
            self.dismiss(ended);
        }
    }

    #[inline(always)]
    fn dismiss(&mut self, lanes: Mask) {
        members(lanes).for_each(|lane| self.totals[self.replications[lane]] += self.squad.dismiss(lane));
        self.moved &= !lanes;
    }

    /// Copies come before new replications, so that the pile stays low.
    #[inline(always)]
    fn fill(&mut self, starts: &mut dyn Iterator<Item = &[i32]>) {
        for lane in members(!self.squad.active) {
            if self.pile.is_empty() {
                let Some(start) = starts.next() else { return };
                self.squad.recruit(start, &mut self.recruits);
                self.pile.push(Copies { replication: self.totals.len(), log_weight: 0.0, count: 1 });
                self.totals.push(Wide::ZERO);
            }
            let (top, first) = (self.pile.len() - 1, self.recruits.len() - self.squad.width());
            let copies = &mut self.pile[top];
            self.squad.enlist(lane, &self.recruits[first..], copies.log_weight);
            (self.replications[lane], copies.count) = (copies.replication, copies.count - 1);
            if copies.count == 0 {
                self.pile.pop();
                self.recruits.truncate(first);
            }
        }
    }

    /// A copy takes a step before it is judged, or a path far above its window would split for ever.
    #[inline(always)]
    fn judge<P: Pack>(&mut self, rng: &mut Rng) -> Result<()> {
        let excess = self.windows.ideal.excesses(self.squad.scores(), P::of(&self.squad.log_weights));
        let within = P::mask(P::all(self.windows.low).le(excess) & excess.le(P::all(self.windows.high)));
        let excesses = excess.lanes();
        for lane in members(std::mem::take(&mut self.moved) & !within) {
            match Windows::copies(excesses[lane], &mut self.squad.log_weights[lane], rng) {
                0 => self.dismiss(1 << lane),
                1 => {}
                count => {
                    let (replication, log_weight) = (self.replications[lane], self.squad.log_weights[lane]);
                    self.pile.push(Copies { replication, log_weight, count: count - 1 });
                    self.squad.copy(lane, &mut self.recruits);
                    if self.pile.len() > DEEPEST_PILE || size_of_val(&self.recruits[..]) > MOST_BYTES {
                        return Err(Error::TooLarge);
                    }
                }
            }
        }
        Ok(())
    }
}
