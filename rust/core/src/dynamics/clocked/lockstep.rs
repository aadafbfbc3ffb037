//! Plain paths with a few clocks, many at a time. Every step looks at every clock, and delays are drawn in batches.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::agenda::{Agenda, TIE};
use super::law::{Law, Shape};
use super::{Clocked, End, Hand, Walker};
use crate::Rng;
use crate::chain::{Lockstep, Output};
use crate::control::{Error, Result};
use crate::dynamics::draws::Draws;
use crate::dynamics::lockstep::LEAST_ACTIVE;
use crate::dynamics::{Context, follow};
use crate::lanes::{LANES, Lanes, Mask, Pack, exp, lanes, ln, members, vectorised};
use crate::machine::Stage;
use crate::tally::Sample;

/// One clock in all the lanes.
struct Dial {
    runs: Mask,
    /// As a [`Hand`]'s.
    marks: Lanes,
    dues: Lanes,
    /// Whole delays, of which the first `left` are unused.
    drawn: Lanes,
    left: usize,
}

pub(super) struct Crowd<'a> {
    dynamics: &'a Clocked,
    lockstep: &'a Lockstep,
    draws: Draws,
    registers: Vec<Lanes>,
    shares: Vec<Lanes>,
    dials: Vec<Dial>,
    now: Lanes,
    earned: Lanes,
    active: Mask,
    /// The lanes that were in the target, in `before` and in the counted set. A start is taken to have been.
    were_in: [Mask; 3],
}

impl<'a> Crowd<'a> {
    pub fn new(dynamics: &'a Clocked, lockstep: &'a Lockstep, rng: &mut Rng) -> Self {
        let zeros = lanes(|_| 0.0);
        let dial = |_| Dial { runs: 0, marks: zeros, dues: lanes(|_| f64::INFINITY), drawn: zeros, left: 0 };
        Self {
            dynamics,
            lockstep,
            draws: Draws::seeded(rng),
            registers: lockstep.program().registers(),
            shares: lockstep.shares(),
            dials: dynamics.spec.timers.iter().map(dial).collect(),
            now: zeros,
            earned: zeros,
            active: 0,
            were_in: [0; 3],
        }
    }

    pub fn run(mut self, paths: u64, sample: &mut Sample, context: &mut Context) -> Result<()> {
        vectorised!(P => self.march::<P>(paths, sample, context))
    }

    #[inline(always)]
    fn march<P: Pack>(&mut self, mut waiting: u64, sample: &mut Sample, context: &mut Context) -> Result<()> {
        (0..LANES).for_each(|lane| self.restart(lane, &mut waiting));
        loop {
            self.lockstep.program().run::<P>(Stage::Exact, &mut self.registers);
            self.wind::<P>(&mut context.rng);
            let (going, is_last) = (self.active & !self.arrivals::<P>(), self.active.count_ones() < LEAST_ACTIVE);
            let jumped = if is_last { 0 } else { self.step::<P>(going)? };
            context.meter.spend(jumped.count_ones().into())?;
            for lane in members(self.active & !jumped) {
                let goes_on = is_last && going >> lane & 1 != 0;
                let rest = if goes_on { follow(self.dynamics, &mut self.walker(lane), context)? } else { 0.0 };
                sample.push((self.earned[lane] + rest).into());
                self.restart(lane, &mut waiting);
            }
            if is_last {
                return Ok(());
            }
        }
    }

    /// A lane with no path stays in a valid state.
    #[inline(always)]
    fn restart(&mut self, lane: usize, waiting: &mut u64) {
        let start = self.dynamics.chain.initial();
        self.registers.iter_mut().zip(start).for_each(|(register, &x)| register[lane] = x.into());
        for dial in &mut self.dials {
            (dial.runs, dial.marks[lane], dial.dues[lane]) = (dial.runs & !(1 << lane), 0.0, f64::INFINITY);
        }
        (self.now[lane], self.earned[lane]) = (0.0, 0.0);
        self.active = self.active & !(1 << lane) | Mask::from(*waiting > 0) << lane;
        self.were_in = self.were_in.map(|mask| mask | 1 << lane);
        *waiting = waiting.saturating_sub(1);
    }

    fn state(&self, lane: usize) -> Vec<i32> {
        self.registers[..self.dynamics.chain.initial().len()].iter().map(|variable| variable[lane] as i32).collect()
    }

    fn walker(&self, lane: usize) -> Walker {
        let hand = |dial: &Dial| Hand { runs: dial.runs >> lane & 1 != 0, mark: dial.marks[lane], hazard: 0.0 };
        Walker {
            registers: self.dynamics.chain.machine().registers(&self.state(lane), self.dynamics.horizon),
            now: self.now[lane],
            hands: self.dials.iter().map(hand).collect(),
            agenda: Some(Agenda::new(self.dials.iter().map(|dial| dial.dues[lane]))),
            rang: 0.0,
            at_once: 0,
        }
    }

    /// Starts and stops the clocks as the last jumps have left them.
    #[inline(always)]
    fn wind<P: Pack>(&mut self, rng: &mut Rng) {
        for (clock, (dial, timer)) in self.dials.iter_mut().zip(&self.dynamics.spec.timers).enumerate() {
            let runs = self.lockstep.extra_holds::<P>(&self.registers, 2 * clock);
            for lane in members(dial.runs & !runs) {
                dial.marks[lane] = if timer.resumes { self.now[lane] - dial.marks[lane] } else { 0.0 };
                dial.dues[lane] = f64::INFINITY;
            }
            for lane in members(runs & !std::mem::replace(&mut dial.runs, runs)) {
                if dial.left == 0 {
                    (dial.drawn, dial.left) = (delays::<P>(&timer.law, &mut self.draws, rng), LANES);
                }
                dial.left -= 1;
                let age = dial.marks[lane];
                dial.marks[lane] = self.now[lane] - age;
                dial.dues[lane] =
                    dial.marks[lane] + if age > 0.0 { timer.law.draw(age, rng) } else { dial.drawn[dial.left] };
            }
        }
    }

    /// The lanes whose last jump ended their paths.
    #[inline(always)]
    fn arrivals<P: Pack>(&mut self) -> Mask {
        let (lockstep, registers) = (self.lockstep, &self.registers);
        let are_in = [
            lockstep.holds::<P>(registers, Output::Target),
            lockstep.holds::<P>(registers, Output::Before),
            lockstep.extra_holds::<P>(registers, 2 * self.dials.len()),
        ];
        let were_in = std::mem::replace(&mut self.were_in, are_in);
        let [mut hits, mut homes, counted] = [0, 1, 2].map(|set| are_in[set] & !were_in[set]);
        if let Some(end) = self.dynamics.spec.fresh {
            let entering = if end == End::Target { &mut hits } else { &mut homes };
            for dial in &self.dials {
                *entering &= P::mask(P::of(&dial.marks).eq(P::of(&self.now).when(P::among(dial.runs))));
            }
        }
        members(hits).for_each(|lane| self.earned[lane] += self.dynamics.chain.prize());
        members(counted & !hits).for_each(|lane| self.earned[lane] += 1.0);
        hits | homes
    }

    /// Returns those of the `going` lanes that jumped. The others have ended.
    #[inline(always)]
    fn step<P: Pack>(&mut self, going: Mask) -> Result<Mask> {
        let (lockstep, timers, near) = (self.lockstep, &self.dynamics.spec.timers, P::all(1.0 - TIE));
        let rate: P = lockstep.share_out(&self.registers, &mut self.shares);
        let (mut due, mut ringing) = (P::all(f64::INFINITY), P::all(-1.0));
        for (dial, timer) in self.dials.iter().zip(timers) {
            let is_sooner = P::of(&dial.dues).lt(due * near);
            due = P::pick(is_sooner, P::of(&dial.dues), due);
            ringing = P::pick(is_sooner, P::all(timer.fires as f64), ringing);
        }
        let (then, horizon, has_rates) =
            (P::of(&self.now), P::all(self.dynamics.horizon), P::mask(rate.is_positive()) != 0);
        let jump = if has_rates { then + self.draws.waits(rate) } else { P::all(f64::INFINITY) };
        let next = P::pick(jump.lt(due), jump, P::pick(due.lt(then), then, due));
        let jumped = going & next.finite() & !P::mask(horizon.lt(next * near));
        let (moves, running) = (P::among(jumped), lockstep.get::<P>(&self.registers, Output::Running));
        let at_end: P = lockstep.get(&self.registers, Output::AtEnd);
        let spent = P::pick(moves, next, horizon) - then;
        let earned =
            (running * spent).when(running.is_positive() & spent.is_positive()) + at_end.when(P::among(!jumped));
        if let Some(lane) = members(going & !(rate + running + at_end + earned).finite()).next() {
            return Err(Error::Invalid { state: self.state(lane) });
        }
        self.earned = (P::of(&self.earned) + earned.when(P::among(going))).lanes();
        self.now = P::pick(moves, next, then).lanes();

        let rung = jumped & !P::mask(jump.lt(due));
        let mut chosen = P::pick(P::among(rung), ringing, P::all(-1.0));
        if jumped != rung {
            let jumps = P::among(jumped & !rung);
            let points = P::pick(jumps, (self.draws.uniforms::<P>() * rate).below(rate), P::all(-1.0));
            chosen = P::pick(jumps, lockstep.choose(&self.registers, &self.shares, points).0, chosen);
        }
        let transitions = chosen.lanes();
        for lane in members(rung) {
            let dial = &mut self.dials[transitions[lane] as usize - timers[0].fires];
            (dial.runs, dial.marks[lane], dial.dues[lane]) = (dial.runs & !(1 << lane), 0.0, f64::INFINITY);
        }
        lockstep.fire(&mut self.registers, chosen).map(|()| jumped)
    }
}

#[inline(always)]
fn delays<P: Pack>(law: &Law, draws: &mut Draws, rng: &mut Rng) -> Lanes {
    let mut each = lanes(|_| law.shift);
    let beyond = match law.shape {
        Shape::Fixed => return each,
        Shape::Weibull { shape, scale } => P::all(scale) * exp(ln(draws.waits(P::all(1.0))) * P::all(shape.recip())),
        Shape::Lognormal { mu, sigma } => {
            each.fill_with(|| mu + sigma * rng.sample::<f64, _>(StandardNormal));
            exp(P::of(&each))
        }
        Shape::Uniform { .. } | Shape::Gamma { .. } => {
            each.fill_with(|| law.draw(0.0, rng));
            return each;
        }
    };
    (beyond + P::all(law.shift)).lanes()
}
