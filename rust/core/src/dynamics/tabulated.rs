//! Dynamics that read the transition table: one random word, one load and no unpredictable branch per step.
//!
//! A path that reaches the table's frontier is finished on the fly, so truncation never biases an estimate.

use std::sync::{Arc, OnceLock};

use rand::Rng as _;

use super::alias::{self, Cell};
use super::clock::{Clock, Stay};
use super::outcome::{ENDED, FRONTIER, HIT, STATE};
use super::race::{LANES, Track};
use super::timed_race::Field;
use super::{Context, Dynamics, OnTheFly, Step, follow};
use crate::chain::Chain;
use crate::control::{Error, Meter, Result, require};
use crate::exact::can_reach;
use crate::table::{Kind, Table};
use crate::tally::Sample;

/// Fewer paths than this do not repay building the track.
const RACE_FROM: u64 = 256;
/// With fewer paths than this, most lanes would idle.
const TIMED_RACE_FROM: u64 = 16;
const MOST_CELLS: usize = 1 << 27;

/// What a question and a plan add to the table. An empty column stands for zeros.
#[derive(Debug, Default)]
pub struct Columns {
    pub running: Vec<f64>,
    pub at_end: Vec<f64>,
    pub scores: Vec<f64>,
    /// For each edge, the logarithm of the rate to sample from in place of the true one.
    pub log_biased_rates: Vec<f64>,
}

pub struct Tabulated {
    pub(super) table: Arc<Table>,
    beyond: OnTheFly,
    pub(super) clock: Clock,
    width: usize,
    cells: Vec<Cell>,
    /// For each cell's two outcomes. Empty without a biasing.
    log_ratios: Vec<[f64; 2]>,
    /// Empty where there is no clock and no reward, and so no need to stay anywhere.
    rows: Vec<Stay>,
    scores: Vec<f64>,
    /// Each state's flagged index.
    pub(super) outcomes: Vec<u32>,
    track: OnceLock<Option<Track>>,
}

#[derive(Clone, Copy)]
pub struct Position {
    pub(super) state: u32,
    pub(super) time_left: f64,
}

impl Tabulated {
    /// `chain` is the unbiased chain from which `table` was made.
    pub fn new(
        table: Arc<Table>,
        chain: Arc<Chain>,
        clock: Clock,
        columns: Columns,
        meter: &mut Meter,
    ) -> Result<Self> {
        let Columns { running, at_end, scores, log_biased_rates } = &columns;
        let fits = |column: &[f64], length| column.is_empty() || column.len() == length;
        require([running, at_end, scores].iter().all(|column| fits(column, table.len())), "one value per state")?;
        require(fits(log_biased_rates, table.rates.len()), "one biased rate per edge")?;
        require(table.kinds[0] == Kind::Live, "the table does not get past its start")?;
        let width = (0..table.len()).map(|state| table.row(state).len()).max().unwrap_or(0).max(1);
        if table.len() * width > MOST_CELLS {
            return Err(Error::TooLarge);
        }

        let outcomes = outcomes(&table, &columns, clock.release);
        let biased = !log_biased_rates.is_empty();
        let stays = clock.is_timed() || !running.is_empty();
        let mut cells = vec![Cell::default(); table.len() * width];
        let mut log_ratios = vec![[0.0; 2]; if biased { cells.len() } else { 0 }];
        let mut rows = Vec::new();
        let mut builder = alias::Builder::default();
        let mut weights = Vec::new();
        for (state, row) in cells.chunks_exact_mut(width).enumerate() {
            meter.spend(width as u64)?;
            let edges = table.row(state);
            let (rates, successors) = (&table.rates[edges.clone()], &table.successors[edges.clone()]);
            let exit_rate: f64 = rates.iter().sum();
            weights.clear();
            let sampled_exit_rate = if biased {
                let logs = &log_biased_rates[edges];
                let largest = logs.iter().fold(f64::MIN, |a, &b| a.max(b));
                let relative =
                    |&log: &f64| if log > f64::MIN { (log - largest).exp().max(f64::MIN_POSITIVE) } else { 0.0 };
                weights.extend(logs.iter().map(relative));
                weights.iter().sum::<f64>() * if clock.is_timed() { largest.exp() } else { 1.0 }
            } else {
                weights.extend(rates);
                exit_rate
            };
            if stays {
                let (running, at_end) = (entry(running, state), entry(at_end, state));
                rows.push(Stay { exit_rate, sampled_exit_rate, running, at_end, until: 0.0 });
            }
            if sampled_exit_rate == 0.0 {
                row.iter_mut().for_each(|cell| cell.outcomes = [ENDED | state as u32; 2]);
                continue;
            }
            builder.fill(&weights, row);
            for (column, cell) in row.iter_mut().enumerate() {
                if biased {
                    let log_ratio = |edge: u32| (rates[edge as usize] / exit_rate / builder.drawn[edge as usize]).ln();
                    log_ratios[state * width + column] = cell.outcomes.map(log_ratio);
                }
                cell.outcomes = cell.outcomes.map(|edge| outcomes[successors[edge as usize] as usize]);
            }
        }
        let beyond = OnTheFly::new(chain, Clock { horizon: clock.horizon, ..Clock::UNTIMED }, None);
        Ok(Self {
            table,
            beyond,
            clock,
            width,
            cells,
            log_ratios,
            rows,
            scores: columns.scores,
            outcomes,
            track: OnceLock::new(),
        })
    }

    /// Whether whole paths move in lockstep with a clock.
    pub fn marches(&self) -> bool {
        self.clock.is_timed() && !self.clock.forcing && self.log_ratios.is_empty()
    }

    /// Only where there is a clock or a reward.
    #[inline]
    pub(super) fn stay(&self, state: u32) -> Stay {
        self.rows[state as usize]
    }

    /// Draws a jump. Returns its outcome, and the logarithm of the likelihood ratio of the choice.
    #[inline(always)]
    pub(super) fn jump(&self, state: u32, context: &mut Context) -> (u32, f64) {
        let (cell, aliased, outcome) = alias::pick(&self.cells, state as usize, self.width, context.rng.next_u64());
        (outcome, self.log_ratios.get(cell).map_or(0.0, |log_ratios| log_ratios[usize::from(aliased)]))
    }

    /// All that an unweighted path earns, given where its last step left it and what it had earned on the way.
    fn settle(&self, outcome: u32, time_left: f64, earned: f64, context: &mut Context) -> Result<f64> {
        let state = outcome & STATE;
        let earned = earned + if time_left == 0.0 { self.stay(state).at_end } else { 0.0 };
        if !earned.is_finite() {
            return Err(self.invalid(state));
        }
        Ok(earned + self.prize(outcome, time_left, context)?)
    }

    #[cold]
    fn invalid(&self, state: u32) -> Error {
        Error::Invalid { state: self.table.state(state as usize).to_vec() }
    }

    /// Completes a step whose jump had this outcome.
    #[inline(always)]
    pub(super) fn land(&self, walker: &mut Position, outcome: u32, step: Step, context: &mut Context) -> Result<Step> {
        walker.state = outcome & STATE;
        Ok(if outcome & ENDED == 0 { step } else { step.end_with(self.prize(outcome, walker.time_left, context)?) })
    }

    #[inline]
    pub(super) fn score_of(&self, state: u32) -> f64 {
        entry(&self.scores, state as usize)
    }

    /// What a path earns on a last jump to `outcome`.
    #[inline]
    fn prize(&self, outcome: u32, time_left: f64, context: &mut Context) -> Result<f64> {
        if outcome & FRONTIER == 0 {
            return Ok(f64::from(outcome & HIT != 0));
        }
        self.beyond.finish(self.table.state((outcome & STATE) as usize), time_left, context)
    }
}

fn entry(column: &[f64], state: usize) -> f64 {
    column.get(state).copied().unwrap_or(0.0)
}

/// Each state's flagged index. A state from which nothing can be earned ends the path, or it might never end.
fn outcomes(table: &Table, columns: &Columns, release: bool) -> Vec<u32> {
    let earns = |(state, &kind): (usize, &Kind)| match kind {
        Kind::Live => entry(&columns.running, state) + entry(&columns.at_end, state) > 0.0,
        _ => kind != Kind::Stopped,
    };
    let useful = can_reach(table.graph(), &table.kinds.iter().enumerate().map(earns).collect::<Vec<_>>());
    let flags = |state: usize| match table.kinds[state] {
        Kind::Target => ENDED | HIT,
        Kind::Frontier => ENDED | FRONTIER,
        Kind::Live if release && entry(&columns.running, state) > 0.0 => ENDED | FRONTIER,
        Kind::Live if useful[state] => 0,
        _ => ENDED,
    };
    (0..table.len()).map(|state| state as u32 | flags(state)).collect()
}

impl Dynamics for Tabulated {
    type Walker = Position;
    type Scratch = ();

    #[inline]
    fn start(&self) -> Position {
        Position { state: 0, time_left: self.clock.horizon }
    }

    #[inline(always)]
    fn step(&self, walker: &mut Position, context: &mut Context) -> Result<Step> {
        let mut step = Step::default();
        if let Some(&stay) = self.rows.get(walker.state as usize) {
            let jumps;
            (step, jumps) = self.clock.hold(stay, &mut walker.time_left, context);
            if !jumps {
                return if step.earned.is_finite() { Ok(step) } else { Err(self.invalid(walker.state)) };
            }
        }
        let (outcome, log_ratio) = self.jump(walker.state, context);
        self.land(walker, outcome, Step { log_ratio: step.log_ratio + log_ratio, ..step }, context)
    }

    #[inline]
    fn score(&self, walker: &Position) -> f64 {
        self.score_of(walker.state)
    }

    fn run_whole_paths(&self, paths: u64, sample: &mut Sample, context: &mut Context) -> Result<bool> {
        if self.marches() && paths >= TIMED_RACE_FROM {
            let field = Field::new(&self.rows, &self.cells, self.width, self.clock.horizon, &mut context.rng);
            let settle = |end, time_left, earned, context: &mut Context| self.settle(end, time_left, earned, context);
            return field.run(paths, settle, sample, context).map(|()| true);
        }
        let plain = self.rows.is_empty() && self.log_ratios.is_empty() && paths >= RACE_FROM;
        let Some(Some(track)) = plain.then(|| self.track.get_or_init(|| Track::new(&self.table, &self.outcomes)))
        else {
            return Ok(false);
        };
        let mut states = [0; LANES];
        let mut waiting = paths - LANES as u64;
        while waiting >= 3 * LANES as u64 {
            let standings = track.run(&mut states, waiting - LANES as u64, context)?;
            sample.push_counts(standings.ended - standings.hits, standings.hits);
            waiting -= standings.ended;
            for state in states.iter_mut().filter(|state| self.table.kinds[**state as usize] == Kind::Frontier) {
                sample.push(self.prize(FRONTIER | std::mem::take(state), f64::INFINITY, context)?.into());
                waiting -= 1;
            }
        }
        for state in states.into_iter().chain((0..waiting).map(|_| 0)) {
            sample.push(follow(self, &mut Position { state, ..self.start() }, context)?.into());
        }
        Ok(true)
    }
}
