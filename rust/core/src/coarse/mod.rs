//! A chain projected on cells, whose rates are averages of the true ones over a few states of each cell.
//!
//! Every cell holds states, however improbable it is. They are drawn from the flow into it, and followed until they
//! leave. Each jump out counts with its known rate, so one that no path would ever take is there all the same.
//!
//! The chain's extension gives the key of a state's cell, and then the key after each jump.

mod pool;
mod visit;

use std::collections::BinaryHeap;
use std::sync::{Arc, Mutex, PoisonError};

use hashbrown::HashMap;
use rand::RngExt;

use crate::Rng;
use crate::batch::{all_in_order, random_stream};
use crate::chain::Chain;
use crate::control::{Meter, Result, require};
use crate::table::{Kind, Table};
use pool::Pool;
use visit::{NOWHERE, Run, Visitor};

/// The keys of the two cells in which a path ends. They come first.
const ENDS: [(i64, Kind); 2] = [(-1, Kind::Target), (-2, Kind::Stopped)];
/// From each of these works on, a sweep is cut into twice as many runs for the threads. A run hears from the others
/// only in the next sweep.
const RUN_WORKS: [u64; 2] = [30_000, 1_000_000];
/// The states of a cell that has not yet been given a number.
const FIRST_SIZE: usize = 2;
/// A cell that is less likely counts as this likely, so that it still passes states on.
const FAINTEST: f64 = 1e-280;
/// What a step costs beside its jumps, in jumps.
const STEP_WORK: u64 = 8;
/// So many of the machine's take as long as it takes to look at a jump.
const INSTRUCTIONS_PER_JUMP: usize = 30;

struct Edge {
    key: i64,
    to: u32,
    /// The expected number of jumps. This and a cell's other sums are over its visits, the older ones faded.
    flow: f64,
}

#[derive(Default)]
struct Cell {
    key: i64,
    edges: Vec<Edge>,
    visits: f64,
    time: f64,
    running: f64,
    at_end: f64,
    /// The mean time that a path spends here. Until the cell has been visited, the mean number of arrivals.
    occupancy: f64,
    /// The work that one of its states last took.
    effort: u64,
    states: Vec<i32>,
    pool: Pool,
}

/// For each cell.
pub struct Summary {
    pub keys: Vec<i64>,
    pub occupancies: Vec<f64>,
    pub running: Vec<f64>,
    pub at_end: Vec<f64>,
}

/// What all visits share.
struct Setting {
    chain: Arc<Chain>,
    index: HashMap<i64, u32>,
    /// The rate at which paths are taken to end, which stands in for a horizon.
    discount: f64,
    /// What a step costs, in jumps looked at, and what it adds to begin in a new state.
    step_work: u64,
    loading_work: u64,
}

pub struct Coarse {
    setting: Setting,
    cells: Vec<Cell>,
    starts: Vec<(usize, Vec<i32>)>,
    visitor: Visitor,
}

impl Coarse {
    pub fn new(chain: Arc<Chain>, starts: &[i32], discount: f64, rng: Rng) -> Result<Self> {
        let (dimension, mut registers) = (chain.initial().len(), chain.machine().registers(chain.initial(), 0.0));
        let transitions = chain.rates(&registers).len();
        require(!starts.is_empty() && starts.len().is_multiple_of(dimension), "whole states to start from")?;
        require(chain.first_extra() + transitions < registers.len(), "a key for the state and for each jump")?;
        let step_work = STEP_WORK + transitions.max(chain.machine().cost() / INSTRUCTIONS_PER_JUMP) as u64;
        let loading_work = (chain.machine().loading_cost() / INSTRUCTIONS_PER_JUMP) as u64;
        let setting = Setting { chain: Arc::clone(&chain), index: HashMap::new(), discount, step_work, loading_work };
        let mut coarse = Self { visitor: Visitor::new(&setting, rng), setting, cells: Vec::new(), starts: Vec::new() };
        ENDS.iter().for_each(|&(key, _)| _ = coarse.cell(key));
        for start in starts.chunks(dimension) {
            chain.machine().load(&mut registers, start, 0.0);
            let cell = coarse.cell(registers[chain.first_extra()] as i64);
            coarse.cells[cell].occupancy = 1.0;
            coarse.starts.push((cell, start.to_vec()));
        }
        coarse.offer_starts();
        Ok(coarse)
    }

    /// Visits new cells, likeliest first, until `most` have been or none has `least` arrivals.
    ///
    /// Returns how many were, and how many more have those arrivals already.
    pub fn grow(&mut self, least: f64, most: usize, meter: &mut Meter) -> Result<(usize, usize)> {
        let is_new = |cell: &Cell| cell.visits == 0.0 && cell.key >= 0 && cell.pool.total > 0.0;
        let entry = |id: usize, cell: &Cell| (cell.occupancy.max(cell.pool.total).to_bits(), id);
        let known = self.cells.iter().enumerate().filter(|(_, cell)| is_new(cell));
        let (mut queue, mut count) = (known.map(|(id, cell)| entry(id, cell)).collect::<BinaryHeap<_>>(), 0);
        while let Some((bits, id)) = queue.pop().filter(|&(bits, _)| f64::from_bits(bits) >= least && count < most) {
            if is_new(&self.cells[id]) {
                count += 1;
                let mut run = Run { first: 0, cells: &mut self.cells, sizes: &[] };
                self.visitor.visit(&self.setting, &mut run, id, (f64::from_bits(bits), FIRST_SIZE, 0.0), meter)?;
                let outside = self.visitor.take_outside();
                self.take_in(outside);
                self.join_edges(id);
                let cell = &mut self.cells[id];
                cell.occupancy = f64::from_bits(bits) * cell.time / cell.visits;
                let ahead = self.cells[id].edges.iter().map(|edge| (edge.to as usize, &self.cells[edge.to as usize]));
                queue.extend(ahead.filter(|(_, cell)| is_new(cell)).map(|(id, cell)| entry(id, cell)));
            }
        }
        let is_due = |cell: &&Cell| is_new(cell) && cell.occupancy.max(cell.pool.total) >= least;
        Ok((count, self.cells.iter().filter(is_due).count()))
    }

    /// Visits again each cell whose size is not zero, and asks for that many states next time. The old sums fade.
    pub fn sweep(&mut self, sizes: &[u32], fading: f64, threads: usize, meter: &mut Meter) -> Result<()> {
        self.offer_starts();
        let asked = |id: usize| sizes.get(id).copied().filter(|&size| size > 0 && self.cells[id].visits > 0.0);
        let asked: Vec<Option<u32>> = (0..self.cells.len()).map(asked).collect();
        let cells = || self.cells.iter().zip(&asked);
        let pools: Vec<u32> = cells().map(|(cell, size)| size.unwrap_or(cell.pool.size() as u32)).collect();
        let works: Vec<u64> =
            cells().map(|(cell, size)| size.map_or(0, |_| cell.pool.size() as u64 * cell.effort)).collect();
        let (seed, setting) = (self.visitor.rng.random(), &self.setting);
        let runs: Vec<_> = runs(&mut self.cells, &works, &pools).into_iter().map(Mutex::new).collect();
        let done = all_in_order(runs.len(), threads, |job| {
            let mut run = runs[job].lock().unwrap_or_else(PoisonError::into_inner);
            let (mut visitor, mut own) = (Visitor::new(setting, random_stream(seed, 0, job as u64)), meter.clone());
            for place in 0..run.cells.len() {
                if let Some(size) = asked[run.first + place] {
                    let cell = &run.cells[place];
                    let visits = cell.occupancy * (cell.visits / cell.time);
                    visitor.visit(setting, &mut run, place, (visits, size as usize, fading), &mut own)?;
                }
            }
            Ok((visitor.take_outside(), own.steps() - meter.steps()))
        })?;
        let work = done.iter().map(|(_, work)| work).sum();
        done.into_iter().for_each(|(outside, _)| self.take_in(outside));
        (0..asked.len()).filter(|&id| asked[id].is_some()).for_each(|id| self.join_edges(id));
        meter.spend(work)
    }

    /// Improves the occupancies by Gauss-Seidel. A path that ends begins again, so that they settle as fast as the
    /// chain mixes, and not as slowly as it ends.
    pub fn settle(&mut self, rounds: usize, meter: &mut Meter) -> Result<()> {
        let count = self.cells.len();
        let mut offsets = vec![0; count + 2];
        self.cells.iter().flat_map(|cell| &cell.edges).for_each(|edge| offsets[edge.to as usize + 2] += 1);
        (2..count + 2).for_each(|id| offsets[id] += offsets[id - 1]);
        let mut inflows = vec![(0, 0.0); offsets[count + 1]];
        let (mut exits, mut endings, mut sources) = (vec![1.0; count], vec![0.0; count], vec![0.0; count]);
        for (id, cell) in self.cells.iter().enumerate().filter(|(_, cell)| cell.visits > 0.0) {
            (exits[id], endings[id]) = (self.setting.discount, self.setting.discount);
            for edge in &cell.edges {
                let (to, rate) = (edge.to as usize, edge.flow / cell.time);
                inflows[offsets[to + 1]] = (id as u32, rate);
                offsets[to + 1] += 1;
                exits[id] += rate;
                endings[id] += if self.cells[to].visits == 0.0 { rate } else { 0.0 };
            }
            if exits[id] == 0.0 {
                (exits[id], endings[id]) = (cell.visits / cell.time, cell.visits / cell.time);
            }
        }
        self.starts.iter().for_each(|&(id, _)| sources[id] += 1.0 / self.starts.len() as f64);
        let mut values: Vec<f64> = self.cells.iter().map(|cell| cell.occupancy).collect();
        for round in 0..rounds {
            meter.spend((inflows.len() + count) as u64 / STEP_WORK)?;
            for id in (0..count).map(|id| if round % 2 == 0 { id } else { count - 1 - id }) {
                let inflow = inflows[offsets[id]..offsets[id + 1]].iter().map(|&(i, rate)| values[i as usize] * rate);
                values[id] = (sources[id] + inflow.sum::<f64>()) / exits[id];
            }
            let ended: f64 = values.iter().zip(&endings).map(|(value, rate)| value * rate).sum();
            if ended.is_normal() {
                values.iter_mut().for_each(|value| *value /= ended);
            }
        }
        self.cells.iter_mut().zip(values).for_each(|(cell, value)| cell.occupancy = value);
        Ok(())
    }

    /// The chain of the cells, which has no edge into one that was never visited.
    ///
    /// A key is a number whose digits have these positive radices, the lowest first.
    pub fn table(&self, radices: &[i64]) -> Table {
        let mut table = Table { dimension: radices.len(), offsets: vec![0], ..Table::default() };
        for (id, cell) in self.cells.iter().enumerate() {
            let kind = if cell.visits > 0.0 { Kind::Live } else { Kind::Frontier };
            table.kinds.push(ENDS.get(id).map_or(kind, |&(_, kind)| kind));
            radices.iter().fold(cell.key.max(0), |rest, radix| {
                table.states.push((rest % radix) as i32);
                rest / radix
            });
            for edge in &cell.edges {
                let rate = edge.flow / cell.time;
                if rate > 0.0 && (edge.key < 0 || self.cells[edge.to as usize].visits > 0.0) {
                    table.successors.push(edge.to);
                    table.rates.push(rate);
                }
            }
            table.offsets.push(table.successors.len() as u32);
        }
        table
    }

    pub fn summary(&self) -> Summary {
        let column = |value: fn(&Cell) -> f64| {
            self.cells.iter().map(|cell| if cell.visits > 0.0 { value(cell) } else { 0.0 }).collect()
        };
        Summary {
            keys: self.cells.iter().map(|cell| cell.key).collect(),
            occupancies: column(|cell| cell.occupancy.max(FAINTEST)),
            running: column(|cell| cell.running / cell.time),
            at_end: column(|cell| cell.at_end / cell.time),
        }
    }

    /// The states from which a cell was last visited.
    pub fn states(&self, cell: usize) -> &[i32] {
        self.cells.get(cell).map_or(&[], |cell| &cell.states)
    }

    fn cell(&mut self, key: i64) -> usize {
        *self.setting.index.entry(key).or_insert_with(|| {
            self.cells.push(Cell { key, pool: Pool::new(FIRST_SIZE), ..Cell::default() });
            self.cells.len() as u32 - 1
        }) as usize
    }

    fn offer_starts(&mut self) {
        for (id, state) in &self.starts {
            if self.cells[*id].pool.wants(1.0 / self.starts.len() as f64) {
                self.cells[*id].pool.keep(state, &mut self.visitor.rng);
            }
        }
    }

    /// Gives a cell to each new key, and each cell what was offered to it from another run.
    fn take_in(&mut self, outside: Vec<(i64, Pool)>) {
        for (key, pool) in outside {
            let id = self.cell(key);
            self.cells[id].pool.absorb(&pool, &mut self.visitor.rng);
        }
    }

    fn join_edges(&mut self, id: usize) {
        for edge in self.cells[id].edges.iter_mut().filter(|edge| edge.to == NOWHERE) {
            edge.to = self.setting.index[&edge.key];
        }
    }
}

/// Cuts the cells into runs of about equal work. How many there are does not depend on the threads.
fn runs<'a>(mut cells: &'a mut [Cell], works: &[u64], sizes: &'a [u32]) -> Vec<Run<'a>> {
    let total: u64 = works.iter().sum();
    let count = RUN_WORKS.iter().filter(|&&least| total >= least).fold(1, |count, _| 2 * count);
    let (mut runs, mut first, mut done) = (Vec::new(), 0, 0);
    for (id, work) in works.iter().enumerate() {
        done += work;
        if id + 1 == works.len() || (done < total && done * count >= total * (runs.len() as u64 + 1)) {
            let own;
            (own, cells) = cells.split_at_mut(id + 1 - first);
            runs.push(Run { first, cells: own, sizes });
            first = id + 1;
        }
    }
    runs
}
