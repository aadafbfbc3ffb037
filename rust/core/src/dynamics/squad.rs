//! Guided paths in lockstep. A sampler puts paths into the lanes, and takes them out to split them or when they end.
//!
//! The guide is worked out for all lanes at once. A lane whose gains are too old to go on with waits for that.

use serde::Deserialize;

use super::OnTheFly;
use super::clock::{Clock, MOST_LOG_GROWTH};
use super::draws::Draws;
use crate::Rng;
use crate::chain::{Chain, Lockstep, Output};
use crate::control::{Error, Result};
use crate::lanes::{LANES, Lanes, Mask, Pack, entries, exp, lanes, ln, members};
use crate::machine::Stage;
use crate::wide::Wide;

/// A lane waits for the guide, and so for its sampler, once its weight has changed by so many nats.
const MOST_LOG_DRIFT: f64 = 0.7;
/// Earnings are banked once the weight is this many nats from their unit.
const MOST_LOG_RANGE: f64 = 100.0;

/// Any positive gains keep an estimate unbiased, so a path goes on with old ones after a jump that hardly changes them.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Holding {
    /// For each transition, whether it is such a jump.
    pub quiet: Vec<bool>,
    /// The most steps for which they are kept.
    pub stride: u32,
}

/// The states as the clock sees them: the true and the sampled exit rate, and the rewards.
#[derive(Clone, Copy)]
struct Stay<P> {
    exit: P,
    sampled: P,
    running: P,
    at_end: P,
}

impl<P: Pack> Stay<P> {
    /// Earnings are scored by their expectation under the true rates, so they do not depend on the sampled time.
    #[inline(always)]
    fn expected(self, span: P, is_last: P::Test) -> P {
        const SHORT: f64 = 1e-4;
        let (jumps, one) = (self.exit * span, P::all(1.0));
        let stays = exp(P::all(0.0) - jumps);
        let series = span * (one - jumps * (P::all(0.5) - jumps * P::all(1.0 / 6.0)));
        let time = P::pick(jumps.lt(P::all(SHORT)), series, (one - stays) / self.exit);
        self.running * time + (self.at_end * stays).when(is_last)
    }
}

/// What came of a stay. The likelihood ratio of the jump that follows is `mean_gain` over its own gain.
struct Held<P> {
    jumping: Mask,
    ended: Mask,
    log_ratio: P,
    mean_gain: P,
}

pub struct Squad<'a> {
    chain: &'a Chain,
    lockstep: &'a Lockstep,
    clock: Clock,
    stride: u32,
    /// With fewer paths than this, it is faster to move them one by one.
    pub quorum: u32,
    draws: Draws,
    registers: Vec<Lanes>,
    shares: Vec<Lanes>,
    /// For no jump and then for each transition, 1 if it is quiet.
    quiet: Vec<f64>,
    pub log_weights: Lanes,
    /// What they were when the guide was last worked out.
    guided_weights: Lanes,
    /// A path has earned what is `banked`, and `earned` times the exponential of its `log_units`.
    banked: [Wide; LANES],
    earned: Lanes,
    log_units: Lanes,
    /// The lanes that have a path.
    pub active: Mask,
    /// A path that has not left `before` does not end by being in it.
    inside: Mask,
    stale: Mask,
    /// The steps since the guide was worked out, and how many lanes have waited through one of them.
    age: u32,
    idled: u32,
    /// So many waits cost as much as the guide does.
    patience: u32,
}

impl<'a> Squad<'a> {
    pub(super) fn new(dynamics: &'a OnTheFly, lockstep: &'a Lockstep, holding: &Holding, rng: &mut Rng) -> Self {
        let (chain, [step, guide], zeros) = (dynamics.chain(), lockstep.costs(), lanes(|_| 0.0));
        let mut squad = Self {
            chain,
            lockstep,
            clock: dynamics.clock(),
            stride: holding.stride,
            quorum: (LANES as f64 * dynamics.lockstep_share().unwrap_or(1.0)).ceil() as u32,
            draws: Draws::seeded(rng),
            registers: lockstep.program().registers(),
            shares: lockstep.shares(),
            quiet: [false].iter().chain(&holding.quiet).map(|&is_quiet| f64::from(is_quiet)).collect(),
            log_weights: zeros,
            guided_weights: zeros,
            banked: [Wide::ZERO; LANES],
            earned: zeros,
            log_units: zeros,
            active: 0,
            inside: 0,
            stale: 0,
            age: 0,
            idled: 0,
            patience: (LANES as f64 * guide / step) as u32,
        };
        let mut start = Vec::new();
        squad.recruit(chain.initial(), &mut start);
        (0..LANES).for_each(|lane| squad.enlist(lane, &start, 0.0));
        squad.active = 0;
        squad
    }

    pub fn initial(&self) -> &'a [i32] {
        self.chain.initial()
    }

    /// The numbers in a *recruit*, which is a path outside the lanes: its state, its time left and its slice.
    #[inline(always)]
    pub fn width(&self) -> usize {
        self.time() + 2
    }

    /// Appends the recruit of a path that starts in a state.
    pub fn recruit(&self, state: &[i32], room: &mut Vec<f64>) {
        let slices = self.chain.machine().slices().partition_point(|&start| start < self.clock.horizon);
        room.extend(state.iter().map(|&x| f64::from(x)).chain([self.clock.horizon, slices.saturating_sub(1) as f64]));
    }

    /// Appends that of the path in a lane.
    #[inline(always)]
    pub fn copy(&self, lane: usize, room: &mut Vec<f64>) {
        room.extend(self.registers[..self.width()].iter().map(|register| register[lane]));
    }

    /// Puts a path into an empty lane.
    #[inline(always)]
    pub fn enlist(&mut self, lane: usize, recruit: &[f64], log_weight: f64) {
        self.registers.iter_mut().zip(recruit).for_each(|(register, &value)| register[lane] = value);
        (self.log_weights[lane], self.log_units[lane]) = (log_weight, log_weight);
        (self.active, self.inside, self.stale) =
            (self.active | 1 << lane, self.inside | 1 << lane, self.stale | 1 << lane);
    }

    /// Empties a lane, and returns what its path has earned there.
    #[inline(always)]
    pub fn dismiss(&mut self, lane: usize) -> Wide {
        self.active &= !(1 << lane);
        self.bank(lane);
        std::mem::take(&mut self.banked[lane])
    }

    /// Works out where the last jumps have led. Returns the lanes whose paths end there, and whether the scores are new.
    #[inline(always)]
    pub(crate) fn look<P: Pack>(&mut self) -> (Mask, bool) {
        let program = self.lockstep.program();
        program.run::<P>(Stage::Exact, &mut self.registers);
        let hits = self.lockstep.holds::<P>(&self.registers, Output::Target);
        let inside = self.lockstep.holds::<P>(&self.registers, Output::Before);
        let ended = self.active & (hits | (inside & !std::mem::replace(&mut self.inside, inside)));
        if self.chain.prize() > 0.0 {
            members(hits & ended).for_each(|lane| self.banked[lane] += Wide::exp(self.log_weights[lane]));
        }
        self.idled += (self.stale & self.active).count_ones();
        let is_due = self.age >= self.stride || self.idled >= self.patience;
        let is_due = is_due || self.active & !self.stale == 0;
        if is_due {
            program.run::<P>(Stage::Rough, &mut self.registers);
            (self.stale, self.age, self.idled) = (0, 0, 0);
        }
        (ended, is_due)
    }

    #[inline(always)]
    pub(crate) fn scores<P: Pack>(&self) -> P {
        self.lockstep.get(&self.registers, Output::Score)
    }

    /// Takes a step in the lanes that can. Returns those, and the ones among them whose paths have ended.
    #[inline(always)]
    pub(crate) fn step<P: Pack>(&mut self) -> Result<(Mask, Mask)> {
        let lockstep = self.lockstep;
        let stay = Stay::<P> {
            sampled: lockstep.share_out(&self.registers, &mut self.shares),
            exit: lockstep.get(&self.registers, Output::ExitRate),
            running: lockstep.get(&self.registers, Output::Running),
            at_end: lockstep.get(&self.registers, Output::AtEnd),
        };
        let valid = ((stay.exit + stay.sampled) + (stay.running + stay.at_end)).finite();
        if self.age == 0 {
            self.require(valid)?;
            self.guided_weights = self.log_weights;
        }
        self.stale |= !valid;
        let moving = self.active & !self.stale;
        let held = if self.clock.is_timed() { self.hold(stay, moving)? } else { self.hold_untimed(stay, moving)? };

        let jumps = P::among(held.jumping);
        let points = P::pick(jumps, (self.draws.uniforms::<P>() * stay.sampled).below(stay.sampled), P::all(-1.0));
        let (chosen, gains) = lockstep.choose(&self.registers, &self.shares, points);
        let log_ratios = held.log_ratio + ln(P::pick(jumps, held.mean_gain / gains, P::all(1.0)));
        let log_weights = P::of(&self.log_weights) + log_ratios.when(P::among(moving));
        self.log_weights = log_weights.lanes();
        if self.stride > 1 {
            let is_near = (log_weights - P::of(&self.guided_weights)).abs().le(P::all(MOST_LOG_DRIFT));
            let is_quiet = entries(&self.quiet, chosen + P::all(1.0)).is_positive();
            let sound = if self.age == 0 { lockstep.all_gain::<P>(&self.registers) } else { Mask::MAX };
            self.stale |= moving & !(P::mask(is_near & is_quiet) & sound);
        }
        self.age += 1;
        lockstep.fire(&mut self.registers, chosen)?;
        Ok((moving, held.ended))
    }

    #[inline(always)]
    fn time(&self) -> usize {
        self.chain.initial().len()
    }

    #[inline(always)]
    fn hold_untimed<P: Pack>(&mut self, Stay { exit, sampled, running, .. }: Stay<P>, moving: Mask) -> Result<Held<P>> {
        if moving & P::mask(running.is_positive()) != 0 {
            self.earn(moving, (running / exit).when(running.is_positive()))?;
        }
        let jumping = moving & P::mask(sampled.is_positive());
        Ok(Held { jumping, ended: moving & !jumping, log_ratio: P::all(0.0), mean_gain: sampled / exit })
    }

    /// A step with no jump ends with its slice of time, or once the weight has grown too much.
    #[inline(always)]
    fn hold<P: Pack>(&mut self, stay: Stay<P>, moving: Mask) -> Result<Held<P>> {
        let (time, slices, zero) = (self.time(), self.chain.machine().slices(), P::all(0.0));
        let (left, growth, mut edge, mut until) = (P::of(&self.registers[time]), stay.sampled - stay.exit, zero, zero);
        if !slices.is_empty() {
            edge = entries(slices, P::of(&self.registers[time + 1]));
            let pause = (left - P::all(MOST_LOG_GROWTH) / growth).below(left);
            until = P::pick(growth.is_positive() & edge.lt(pause), pause, edge);
        }
        let (span, wait) = (left - until, self.draws.waits(stay.sampled));
        if moving & P::mask(stay.running.is_positive() | (until.eq(zero) & stay.at_end.is_positive())) != 0 {
            self.earn(moving, stay.expected(span, until.eq(zero)))?;
        }
        self.registers[time] = P::pick(P::among(moving), P::pick(wait.lt(span), left - wait, until), left).lanes();
        let jumping = moving & P::mask(wait.lt(span));
        let ended = moving & !jumping & P::mask(until.eq(zero));
        for lane in members(moving & !jumping & !ended & P::mask(until.eq(edge))) {
            self.registers[time + 1][lane] -= 1.0;
        }
        Ok(Held { jumping, ended, log_ratio: growth * P::pick(wait.lt(span), wait, span), mean_gain: P::all(1.0) })
    }

    #[inline(always)]
    fn earn<P: Pack>(&mut self, moving: Mask, amounts: P) -> Result<()> {
        const RANGE: (f64, f64) = (1e-200, 1e200);
        self.require(!moving | amounts.finite())?;
        let (earning, logs) =
            (moving & P::mask(amounts.is_positive()), P::of(&self.log_weights) - P::of(&self.log_units));
        let is_usual =
            logs.abs().lt(P::all(MOST_LOG_RANGE)) & P::all(RANGE.0).lt(amounts) & amounts.lt(P::all(RANGE.1));
        self.earned = (P::of(&self.earned) + (amounts * exp(logs)).when(P::among(earning) & is_usual)).lanes();
        let amounts = amounts.lanes();
        for lane in members(earning & !P::mask(is_usual)) {
            self.bank(lane);
            self.banked[lane] += Wide::from(amounts[lane]) * Wide::exp(self.log_weights[lane]);
        }
        Ok(())
    }

    #[inline(always)]
    fn bank(&mut self, lane: usize) {
        if self.earned[lane] > 0.0 {
            self.banked[lane] += Wide::from(std::mem::take(&mut self.earned[lane])) * Wide::exp(self.log_units[lane]);
        }
        self.log_units[lane] = self.log_weights[lane];
    }

    #[inline(always)]
    fn require(&self, valid: Mask) -> Result<()> {
        let state = |lane: usize| self.registers[..self.time()].iter().map(|variable| variable[lane] as i32).collect();
        members(self.active & !valid).next().map_or(Ok(()), |lane| Err(Error::Invalid { state: state(lane) }))
    }
}
