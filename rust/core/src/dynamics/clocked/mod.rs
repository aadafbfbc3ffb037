//! A chain with clocks, whose delays have any law: a generalised semi-Markov process.
//!
//! The firing of a clock is a transition of rate zero, which only these dynamics make. A plain path draws each delay
//! once and keeps an agenda. A path that may be split or steered keeps only the ages, as in [`racing`].

mod agenda;
mod law;
mod lockstep;
mod racing;

use std::sync::Arc;

use rand::RngExt;
use rand_distr::Exp1;
use serde::Deserialize;

use super::clock::waiting_time;
use super::on_the_fly::MOST_SHARE;
use super::{Context, Diary, Dynamics, Spread, Step, Watched};
use crate::chain::{Chain, Extension, Output, Spec};
use crate::control::{Error, Result, require};
use crate::lanes::LANES;
use crate::machine::Id;
use crate::tally::Sample;
use agenda::{Agenda, is_sooner};
pub use law::Law;
use lockstep::Crowd;

/// After so many firings with no time between them, time has stopped.
const MOST_AT_ONCE: u32 = 1_000_000;
/// In a single walker's instructions: a clock in a lane, the agenda and a draw, and the hazards of one clock.
const DIAL_COST: f64 = 2.0;
const AGENDA_COST: f64 = 100.0;
const RACING_COST: usize = 100;

#[derive(Clone, Debug, Deserialize)]
pub struct Timer {
    pub law: Law,
    pub resumes: bool,
    /// The transition that it makes.
    pub fires: usize,
    /// The nodes of whether it runs, and of the factor by which a guide multiplies its hazard.
    pub runs: Id,
    pub gain: Id,
    /// The variable that tells a guide how many of the `edges` its age has passed, and the transition that raises it.
    pub phase: usize,
    pub advances: usize,
    pub edges: Vec<f64>,
    /// Whether anything reads that variable. If not, it stays at zero.
    pub is_followed: bool,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Timers {
    pub timers: Vec<Timer>,
    /// For each transition, the clocks that it may start or stop.
    pub touched: Vec<Vec<usize>>,
    /// Whether paths keep only the ages.
    pub races: bool,
    pub fresh: Option<End>,
    /// The node of a condition, on entering which a path earns 1.
    pub counted: Id,
}

/// One that a path meets only by entering it with every age at zero, so that the process begins anew.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum End {
    Target,
    Before,
}

impl Timers {
    /// Roughly what they add to a step, in instructions.
    pub fn cost(&self) -> usize {
        if self.races { RACING_COST * self.timers.len() } else { AGENDA_COST as usize }
    }

    pub fn extension(&self, spec: &Spec) -> Result<Extension> {
        let (transitions, count) = (spec.rates.len(), self.timers.len());
        let fits = |it: &Timer| it.fires.max(it.advances) < transitions && it.phase < spec.initial.len();
        require(count > 0 && self.timers.iter().all(fits), "clocks with transitions and variables of the chain")?;
        require(self.timers.is_sorted_by(|a, b| a.fires + 1 == b.fires), "the clocks' transitions in a row")?;
        require(self.touched.len() == transitions, "the clocks that each transition touches")?;
        require(self.touched.iter().flatten().all(|&clock| clock < count), "no such clock")?;
        let outputs = self.timers.iter().flat_map(|timer| [timer.runs, timer.gain]).chain([self.counted]).collect();
        Ok(Extension { outputs, always_refreshes: false, marches: !self.races })
    }
}

#[derive(Clone, Copy, Default)]
struct Hand {
    runs: bool,
    /// While it runs, the time at which its age was zero. Otherwise its age.
    mark: f64,
    /// The cumulative hazard at that age, for a path that races.
    hazard: f64,
}

#[derive(Clone)]
pub struct Walker {
    registers: Vec<f64>,
    now: f64,
    hands: Vec<Hand>,
    /// It is made by the first step of a plain path.
    agenda: Option<Agenda>,
    /// When a clock last fired, and how many had at that time before it.
    rang: f64,
    at_once: u32,
}

impl Walker {
    #[inline]
    fn age(&self, clock: usize) -> f64 {
        let hand = self.hands[clock];
        if hand.runs { self.now - hand.mark } else { hand.mark }
    }

    fn is_fresh(&self) -> bool {
        (0..self.hands.len()).all(|clock| self.age(clock) == 0.0)
    }
}

pub struct Clocked {
    chain: Arc<Chain>,
    spec: Timers,
    horizon: f64,
    start: Walker,
}

impl Clocked {
    /// `chain` was compiled with the [extension](Timers::extension) of `spec`.
    pub fn new(chain: Arc<Chain>, spec: &Timers, horizon: f64) -> Self {
        let start = Walker { registers: Vec::new(), now: 0.0, hands: Vec::new(), agenda: None, rang: 0.0, at_once: 0 };
        let mut dynamics = Self { chain, spec: spec.clone(), horizon, start };
        dynamics.start = dynamics.walker(dynamics.chain.initial(), &vec![0.0; spec.timers.len()]);
        dynamics
    }

    /// As [`OnTheFly::lockstep_share`](super::OnTheFly::lockstep_share). Only a single walker sees time stop.
    pub fn lockstep_share(&self) -> Option<f64> {
        let takes_time = self.spec.timers.iter().all(|timer| timer.law.age(1.0) > 0.0);
        let [step, _] = self.chain.lockstep().filter(|_| takes_time && !self.spec.races)?.costs();
        let share = (step + DIAL_COST * self.spec.timers.len() as f64) / (self.chain.single_cost() + AGENDA_COST);
        (share < MOST_SHARE).then_some(share)
    }

    fn walker(&self, state: &[i32], ages: &[f64]) -> Walker {
        let registers = self.chain.machine().registers(&self.with_phases(state, ages, false), self.horizon);
        let hand = |(clock, &age): (usize, &f64)| {
            let runs = self.runs(&registers, clock);
            let hazard = if self.spec.races { self.spec.timers[clock].law.hazard(age) } else { 0.0 };
            Hand { runs, mark: if runs { -age } else { age }, hazard }
        };
        let hands = ages.iter().enumerate().map(hand).collect();
        Walker { registers, now: 0.0, hands, agenda: None, rang: 0.0, at_once: 0 }
    }

    fn with_phases(&self, state: &[i32], ages: &[f64], are_all_wanted: bool) -> Vec<i32> {
        let mut state = state.to_vec();
        for (timer, &age) in self.spec.timers.iter().zip(ages) {
            let is_wanted = are_all_wanted || timer.is_followed;
            state[timer.phase] = if is_wanted { timer.edges.partition_point(|&edge| edge <= age) as i32 } else { 0 };
        }
        state
    }

    /// Appends a *row*: the state with its phases, and then the two halves of each age's bits.
    fn write(&self, walker: &Walker, rows: &mut Vec<i32>) {
        let ages: Vec<f64> = (0..walker.hands.len()).map(|clock| walker.age(clock)).collect();
        rows.extend(self.with_phases(&self.chain.state(&walker.registers), &ages, true));
        rows.extend(ages.iter().flat_map(|age| [age.to_bits() as i32, (age.to_bits() >> 32) as i32]));
    }

    /// The rows of a plain path with no horizon, after each of `count` steps, or with `at_ends` at so many of its ends.
    /// If it reaches the target or stops moving, the first are cut short, and for the others it begins again.
    pub fn rows(&self, row: &[i32], count: usize, at_ends: bool, context: &mut Context) -> Result<Vec<i32>> {
        require(!self.spec.races && self.horizon.is_infinite(), "a plain path with no horizon")?;
        let (mut walker, mut rows) = (self.start_at(row)?, Vec::new());
        while rows.len() < count * row.len() {
            context.meter.spend(1)?;
            let step = self.follow_agenda(&mut walker, context)?;
            if walker.now.is_infinite() || self.chain.holds(&walker.registers, Output::Target) {
                if !at_ends {
                    break;
                }
                walker = self.start_at(row)?;
            } else if step.ended || !at_ends {
                self.write(&walker, &mut rows);
            }
        }
        // Cycles may be too short to show that time has stopped.
        let last = Some(walker.now).filter(|now| now.is_finite() && !at_ends);
        while Some(walker.now) == last && !self.chain.holds(&walker.registers, Output::Target) {
            context.meter.spend(1)?;
            self.follow_agenda(&mut walker, context)?;
        }
        Ok(rows)
    }

    #[inline]
    fn runs(&self, registers: &[f64], clock: usize) -> bool {
        registers[self.chain.first_extra() + 2 * clock] != 0.0
    }

    fn begin(&self, diary: &mut Diary, walker: &Walker) {
        diary.begin(&self.chain, &walker.registers);
        let hands = walker.hands.iter().enumerate();
        diary.ages.extend(hands.map(|(clock, hand)| if hand.runs { walker.age(clock) } else { f64::NAN }));
    }

    #[inline]
    fn is_counted(&self, registers: &[f64]) -> bool {
        registers[self.chain.first_extra() + 2 * self.spec.timers.len()] != 0.0
    }

    #[inline(always)]
    fn follow_agenda(&self, walker: &mut Walker, context: &mut Context) -> Result<Step> {
        if walker.agenda.is_none() {
            walker.agenda = Some(Agenda::new((0..walker.hands.len()).map(|clock| self.due(walker, clock, context))));
        }
        let [rate, _, running, at_end] = self.chain.flows(&walker.registers)?;
        let (due, clock) = walker.agenda.as_ref().map_or((f64::INFINITY, 0), Agenda::first);
        let wait = if rate > 0.0 { waiting_time(context.rng.sample(Exp1), rate) } else { f64::INFINITY };
        let (next, then) = ((walker.now + wait).min(due).max(walker.now), walker.now);
        let is_over = next.is_infinite() || is_sooner(self.horizon, next);
        walker.now = if is_over { self.horizon } else { next };
        let earned = if running > 0.0 { running * (walker.now - then).max(0.0) } else { 0.0 };
        context.write(|diary| {
            diary.spent = (walker.now - then).max(0.0);
            diary.running = Some((earned, Spread::Even(diary.spent)));
        });
        if is_over {
            let step = Step { earned: earned + at_end, log_ratio: 0.0, ended: true };
            return if earned.is_finite() { Ok(step) } else { Err(self.chain.invalid(&walker.registers)) };
        }
        let step = Step { earned, ..Step::default() };
        if then + wait < due {
            self.jump(walker, self.chain.choose(&walker.registers, context.uniform()), step, context)
        } else {
            self.ring(walker, clock, step, context)
        }
    }

    #[inline(always)]
    fn schedule(&self, walker: &mut Walker, clock: usize, context: &mut Context) {
        if let Some(mut agenda) = walker.agenda.take() {
            agenda.set(clock, self.due(walker, clock, context));
            walker.agenda = Some(agenda);
        }
    }

    #[inline(always)]
    fn due(&self, walker: &Walker, clock: usize, context: &mut Context) -> f64 {
        let (Hand { runs, mark, .. }, law) = (walker.hands[clock], &self.spec.timers[clock].law);
        if runs { mark + law.draw(walker.now - mark, &mut context.rng) } else { f64::INFINITY }
    }

    #[inline(always)]
    fn ring(&self, walker: &mut Walker, clock: usize, step: Step, context: &mut Context) -> Result<Step> {
        walker.at_once = if walker.now > walker.rang { 0 } else { walker.at_once + 1 };
        walker.rang = walker.now;
        if walker.at_once > MOST_AT_ONCE {
            return Err(Error::Timeless { clock });
        }
        walker.hands[clock] = Hand::default();
        let step = self.jump(walker, self.spec.timers[clock].fires, step, context)?;
        if !walker.hands[clock].runs {
            self.schedule(walker, clock, context);
        }
        Ok(step)
    }

    /// Makes a transition, starts and stops the clocks, and completes the step.
    #[inline(always)]
    fn jump(&self, walker: &mut Walker, transition: usize, mut step: Step, context: &mut Context) -> Result<Step> {
        let chain = &*self.chain;
        let [was_there, was_inside] = [Output::Target, Output::Before].map(|set| chain.holds(&walker.registers, set));
        let was_counted = self.is_counted(&walker.registers);
        context.write(|diary| diary.fired = Some(transition));
        chain.fire(&mut walker.registers, transition)?;
        for &clock in &self.spec.touched[transition] {
            let (runs, age) = (self.runs(&walker.registers, clock), walker.age(clock));
            if runs != walker.hands[clock].runs {
                let kept = Hand { runs, mark: if runs { walker.now - age } else { age }, ..walker.hands[clock] };
                walker.hands[clock] = if runs || self.spec.timers[clock].resumes { kept } else { Hand::default() };
                self.schedule(walker, clock, context);
            }
        }
        let meets =
            |set, end| chain.holds(&walker.registers, set) && (self.spec.fresh != Some(end) || walker.is_fresh());
        if !was_there && meets(Output::Target, End::Target) {
            return Ok(step.end_with(chain.prize()));
        }
        if self.is_counted(&walker.registers) && !was_counted {
            step.earned += step.log_ratio.exp();
        }
        Ok(Step { ended: !was_inside && meets(Output::Before, End::Before), ..step })
    }
}

impl Watched for Clocked {
    fn chain(&self) -> &Chain {
        &self.chain
    }

    fn registers<'a>(&self, walker: &'a Walker) -> &'a [f64] {
        &walker.registers
    }

    fn row(&self, walker: &Walker) -> Vec<i32> {
        let mut row = Vec::new();
        self.write(walker, &mut row);
        row
    }
}

impl Dynamics for Clocked {
    type Walker = Walker;
    type Scratch = ();

    fn start(&self) -> Walker {
        self.start.clone()
    }

    /// From a row, as [`Self::write`] makes it.
    fn start_at(&self, row: &[i32]) -> Result<Walker> {
        let width = self.chain.initial().len();
        require(row.len() == width + 2 * self.spec.timers.len(), "a state and the ages of its clocks")?;
        let age = |halves: &[i32]| f64::from_bits(u64::from(halves[0] as u32) | u64::from(halves[1] as u32) << 32);
        Ok(self.walker(&row[..width], &row[width..].chunks(2).map(age).collect::<Vec<_>>()))
    }

    #[inline(always)]
    fn step(&self, walker: &mut Walker, context: &mut Context) -> Result<Step> {
        context.write(|diary| self.begin(diary, walker));
        if self.spec.races { self.race(walker, context) } else { self.follow_agenda(walker, context) }
    }

    #[inline]
    fn score(&self, walker: &Walker) -> f64 {
        self.chain.get(&walker.registers, Output::Score).max(f64::NEG_INFINITY)
    }

    fn run_whole_paths(&self, paths: u64, sample: &mut Sample, context: &mut Context) -> Result<bool> {
        let pays = paths >= LANES as u64 / 2 && self.lockstep_share().is_some();
        let Some(lanes) = self.chain.lockstep().filter(|_| pays) else { return Ok(false) };
        Crowd::new(self, lanes, &mut context.rng).run(paths, sample, context).map(|()| true)
    }

    fn walker_bytes(&self) -> usize {
        size_of_val(&self.start.registers[..]) + size_of_val(&self.start.hands[..])
    }
}
