//! A chain projected on cells, whose rates are averages of the true ones over a few states of each cell.
//!
//! Every cell holds states, however improbable it is. They are drawn from the flow into it, and followed until they
//! leave. Each jump out counts with its known rate, so one that no path would ever take is there all the same.
//!
//! The chain's extension gives the key of a state's cell, and then the key after each jump.

mod pool;

use std::collections::BinaryHeap;
use std::sync::Arc;

use hashbrown::HashMap;
use rand::RngExt;

use crate::Rng;
use crate::chain::Chain;
use crate::control::{Meter, Result, require};
use crate::table::{Kind, Table};
use pool::Pool;

/// The keys of the two cells in which a path ends. They come first.
const ENDS: [(i64, Kind); 2] = [(-1, Kind::Target), (-2, Kind::Stopped)];
/// A visit is cut after this many steps, and its last state joins the flow into its own cell.
const LONGEST_VISIT: usize = 400;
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

pub struct Coarse {
    chain: Arc<Chain>,
    cells: Vec<Cell>,
    index: HashMap<i64, u32>,
    starts: Vec<(usize, Vec<i32>)>,
    /// The rate at which paths are taken to end, which stands in for a horizon.
    discount: f64,
    rng: Rng,
    registers: Vec<f64>,
    next: Vec<i32>,
    /// For each transition, the edge that it last took.
    hints: Vec<usize>,
    /// What a step costs, in jumps looked at.
    step_work: u64,
}

impl Coarse {
    pub fn new(chain: Arc<Chain>, starts: &[i32], discount: f64, rng: Rng) -> Result<Self> {
        let (next, registers) = (chain.initial().to_vec(), chain.machine().registers(chain.initial(), 0.0));
        let hints = vec![0; chain.rates(&registers).len()];
        require(!starts.is_empty() && starts.len().is_multiple_of(next.len()), "whole states to start from")?;
        require(chain.first_extra() + hints.len() < registers.len(), "a key for the state and for each jump")?;
        let (cells, index) = (Vec::new(), HashMap::new());
        let step_work = STEP_WORK + hints.len().max(chain.machine().cost() / INSTRUCTIONS_PER_JUMP) as u64;
        let mut coarse =
            Self { chain, cells, index, starts: Vec::new(), discount, rng, registers, next, hints, step_work };
        ENDS.iter().for_each(|&(key, _)| _ = coarse.cell(key));
        for start in starts.chunks(coarse.next.len()) {
            coarse.chain.machine().load(&mut coarse.registers, start, 0.0);
            let cell = coarse.cell(coarse.registers[coarse.chain.first_extra()] as i64);
            coarse.cells[cell].occupancy = 1.0;
            coarse.starts.push((cell, start.to_vec()));
        }
        coarse.offer_starts();
        Ok(coarse)
    }

    /// Visits new cells, likeliest first, until `most` have been or none has `least` arrivals. Returns how many were.
    pub fn grow(&mut self, least: f64, most: usize, meter: &mut Meter) -> Result<usize> {
        let is_new = |cell: &Cell| cell.visits == 0.0 && cell.key >= 0 && cell.pool.total > 0.0;
        let entry = |id: usize, cell: &Cell| (cell.occupancy.max(cell.pool.total).to_bits(), id);
        let known = self.cells.iter().enumerate().filter(|(_, cell)| is_new(cell));
        let (mut queue, mut count) = (known.map(|(id, cell)| entry(id, cell)).collect::<BinaryHeap<_>>(), 0);
        while let Some((bits, id)) = queue.pop().filter(|&(bits, _)| f64::from_bits(bits) >= least && count < most) {
            if is_new(&self.cells[id]) {
                count += 1;
                self.visit(id, f64::from_bits(bits), FIRST_SIZE, 0.0, meter)?;
                let cell = &mut self.cells[id];
                cell.occupancy = f64::from_bits(bits) * cell.time / cell.visits;
                let ahead = self.cells[id].edges.iter().map(|edge| (edge.to as usize, &self.cells[edge.to as usize]));
                queue.extend(ahead.filter(|(_, cell)| is_new(cell)).map(|(id, cell)| entry(id, cell)));
            }
        }
        Ok(count)
    }

    /// Visits again each cell whose size is not zero, and asks for that many states next time. The old sums fade.
    pub fn sweep(&mut self, sizes: &[u32], fading: f64, meter: &mut Meter) -> Result<()> {
        self.offer_starts();
        for (id, &size) in sizes.iter().enumerate().take(self.cells.len()) {
            let cell = &self.cells[id];
            if size > 0 && cell.visits > 0.0 {
                self.visit(id, cell.occupancy * (cell.visits / cell.time), size as usize, fading, meter)?;
            }
        }
        Ok(())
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
            (exits[id], endings[id]) = (self.discount, self.discount);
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

    /// The chain of the cells, which has no edge into one that was never visited. `place` gives a key's coordinates.
    pub fn table(&self, dimension: usize, place: impl Fn(i64, usize) -> i32) -> Table {
        let mut table = Table { dimension, offsets: vec![0], ..Table::default() };
        for (id, cell) in self.cells.iter().enumerate() {
            let kind = if cell.visits > 0.0 { Kind::Live } else { Kind::Frontier };
            table.kinds.push(ENDS.get(id).map_or(kind, |&(_, kind)| kind));
            table.states.extend((0..dimension).map(|axis| place(cell.key.max(0), axis)));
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
        *self.index.entry(key).or_insert_with(|| {
            self.cells.push(Cell { key, pool: Pool::new(FIRST_SIZE, self.next.len()), ..Cell::default() });
            self.cells.len() as u32 - 1
        }) as usize
    }

    fn offer_starts(&mut self) {
        for (id, state) in &self.starts {
            if self.cells[*id].pool.wants(1.0 / self.starts.len() as f64) {
                self.cells[*id].pool.keep(state, &mut self.rng);
            }
        }
    }

    /// Follows each of a cell's states until it leaves. A path makes `visits` such visits on average.
    fn visit(&mut self, id: usize, visits: f64, size: usize, fading: f64, meter: &mut Meter) -> Result<()> {
        let (cell, dimension) = (&mut self.cells[id], self.next.len());
        cell.pool.drain(&mut cell.states, size, dimension);
        let sums = [&mut cell.visits, &mut cell.time, &mut cell.running, &mut cell.at_end];
        sums.into_iter().chain(cell.edges.iter_mut().map(|edge| &mut edge.flow)).for_each(|sum| *sum *= fading);
        let (states, mut edges) = (std::mem::take(&mut cell.states), std::mem::take(&mut cell.edges));
        let weight = visits.max(FAINTEST) * dimension as f64 / states.len() as f64;
        let outcome = states.chunks(dimension).try_for_each(|state| self.follow(id, state, weight, &mut edges, meter));
        (self.cells[id].states, self.cells[id].edges) = (states, edges);
        outcome
    }

    fn follow(
        &mut self,
        id: usize,
        state: &[i32],
        weight: f64,
        edges: &mut Vec<Edge>,
        meter: &mut Meter,
    ) -> Result<()> {
        let (chain, own) = (Arc::clone(&self.chain), self.cells[id].key);
        chain.machine().load(&mut self.registers, state, 0.0);
        self.cells[id].visits += 1.0;
        for _ in 0..LONGEST_VISIT {
            meter.spend(self.step_work)?;
            let [exit_rate, _, running, at_end] = chain.flows(&self.registers)?;
            let stay = if exit_rate + self.discount > 0.0 { 1.0 / (exit_rate + self.discount) } else { 1.0 };
            let cell = &mut self.cells[id];
            cell.time += stay;
            cell.running += running * stay;
            cell.at_end += at_end * stay;
            let (mut point, mut within) = (self.rng.random::<f64>(), None);
            for transition in 0..self.hints.len() {
                let chance = chain.rates(&self.registers)[transition] * stay;
                let key = self.registers[chain.first_extra() + 1 + transition] as i64;
                if chance > 0.0 && key == own {
                    within = if (0.0..chance).contains(&point) { Some(transition) } else { within };
                    point -= chance;
                } else if chance > 0.0 {
                    let edge = self.edge(edges, key, transition);
                    edge.flow += chance;
                    if key >= 0 {
                        self.offer(edge.to as usize, weight * chance, Some(transition))?;
                    }
                }
            }
            match within {
                Some(transition) => chain.fire(&mut self.registers, transition)?,
                None => return Ok(()),
            }
        }
        self.offer(id, weight, None)
    }

    #[inline]
    fn edge<'a>(&mut self, edges: &'a mut Vec<Edge>, key: i64, transition: usize) -> &'a mut Edge {
        if edges.get(self.hints[transition]).is_none_or(|edge| edge.key != key) {
            self.hints[transition] = edges.iter().position(|edge| edge.key == key).unwrap_or_else(|| {
                edges.push(Edge { key, to: self.cell(key) as u32, flow: 0.0 });
                edges.len() - 1
            });
        }
        &mut edges[self.hints[transition]]
    }

    /// Offers a cell the state in the registers, or the one after a jump.
    #[inline]
    fn offer(&mut self, id: usize, weight: f64, transition: Option<usize>) -> Result<()> {
        let pool = &mut self.cells[id].pool;
        if pool.wants(weight) {
            self.next.iter_mut().zip(&self.registers).for_each(|(x, &register)| *x = register as i32);
            transition.map_or(Ok(()), |transition| self.chain.shift(&self.registers, transition, &mut self.next))?;
            pool.keep(&self.next, &mut self.rng);
        }
        Ok(())
    }
}
