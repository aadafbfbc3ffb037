//! A path on the fly that keeps its place on the table, and is guided by the table's log h.
//!
//! It is slower than the table alone, but has the rate of every transition at hand, as a diary needs.

use super::clock::{Clock, Stay};
use super::profiled::{MOST_LOG_RATIO, Profile};
use super::{Context, Dynamics, OnTheFly, Step, Watched};
use crate::chain::Chain;
use crate::control::{Result, require};
use crate::table::{Kind, Table};

pub struct Tracked<'a> {
    plain: &'a OnTheFly,
    table: &'a Table,
    profile: &'a Profile,
}

#[derive(Clone)]
pub struct Place {
    registers: Vec<f64>,
    /// It stays on the frontier once the path is beyond.
    state: u32,
}

impl<'a> Tracked<'a> {
    /// `plain` walks the chain of which `table` was made, at its true rates.
    pub fn new(plain: &'a OnTheFly, table: &'a Table, profile: &'a Profile) -> Result<Self> {
        let is_same = !plain.chain().is_weighted() && table.state(0) == plain.chain().initial();
        require(is_same && profile.fits(table.len()), "a table of the chain, and a score for each of its states")?;
        Ok(Self { plain, table, profile })
    }

    /// For each transition in rising order, the state that it leads to. One that changes nothing has no edge.
    fn successors(&self, state: u32) -> impl FnMut(usize) -> u32 {
        let (table, mut edges) = (self.table, self.table.row(state as usize).peekable());
        move |k| {
            edges.next_if(|&edge| table.transitions[edge] as usize == k).map_or(state, |edge| table.successors[edge])
        }
    }

    fn after(&self, state: u32, fired: usize) -> u32 {
        let edge = self.table.row(state as usize).find(|&edge| self.table.transitions[edge] as usize == fired);
        edge.map_or(state, |edge| self.table.successors[edge])
    }
}

impl Watched for Tracked<'_> {
    fn chain(&self) -> &Chain {
        self.plain.chain()
    }

    fn registers<'a>(&self, walker: &'a Place) -> &'a [f64] {
        &walker.registers
    }
}

impl Dynamics for Tracked<'_> {
    type Walker = Place;
    type Scratch = ();

    fn start(&self) -> Place {
        Place { registers: self.plain.start(), state: 0 }
    }

    fn step(&self, Place { registers, state }: &mut Place, context: &mut Context) -> Result<Step> {
        if self.table.kinds[*state as usize] == Kind::Frontier || !self.profile.steers {
            let (step, fired) = self.plain.step_and_tell(registers, context)?;
            *state = fired.map_or(*state, |k| self.after(*state, k));
            return Ok(step);
        }
        let (chain, time) = (self.chain(), self.table.dimension);
        let ([exit_rate, _, running, at_end], (until, score)) =
            (chain.flows(registers)?, self.profile.at(registers[time]));
        let here = score(*state).max(f64::MIN);
        let gain =
            |there: f64| if there > f64::MIN { (there - here).clamp(-MOST_LOG_RATIO, MOST_LOG_RATIO) } else { there };
        let (mut total, mut successor) = (0.0, self.successors(*state));
        let rates = chain.rates(registers).iter().enumerate();
        let Context { sums, diary, .. } = context;
        let diary = diary.get_or_insert_default();
        diary.begin(chain, registers);
        diary.sampled.clear();
        diary
            .sampled
            .extend(rates.map(|(k, &rate)| if rate > 0.0 { rate * gain(score(successor(k))).exp() } else { 0.0 }));
        sums.clear();
        sums.extend(diary.sampled.iter().map(|rate| (total += rate, total).1));
        let stay = Stay { exit_rate, sampled_exit_rate: total, running, at_end, until };
        let clock = Clock { forcing: false, ..self.plain.clock() };
        let (mut step, jumps) = clock.hold(stay, &mut registers[time], context);
        if !jumps {
            return if step.earned.is_finite() { Ok(step) } else { Err(chain.invalid(registers)) };
        }
        let point = (context.uniform() * total).min(total.next_down());
        let fired = context.sums.partition_point(|&sum| sum <= point);
        context.write(|diary| diary.fired = Some(fired));
        *state = self.after(*state, fired);
        step.log_ratio += (total / exit_rate).ln() - gain(score(*state));
        chain.fire(registers, fired)?;
        Ok(match self.table.kinds[*state as usize] {
            Kind::Target => step.end_with(1.0),
            Kind::Stopped => step.end_with(0.0),
            _ => step,
        })
    }

    fn score(&self, walker: &Place) -> f64 {
        self.profile.at(walker.registers[self.table.dimension]).1(walker.state)
    }
}
