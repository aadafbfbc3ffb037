//! The transition table: a chain's states, enumerated breadth first from the start.

mod likeliest;
mod ways;

use hashbrown::HashTable;

use crate::chain::{Chain, Output};
use crate::control::{Meter, Result};
use crate::exact::Graph;
pub use ways::{Flow, Room, Ways};

/// Exploration stops at this size, whatever number of states was allowed.
const MOST_BYTES: usize = 2 << 30;
const RECENT: usize = 1 << 16;

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[repr(u8)]
pub enum Kind {
    /// The path goes on from here.
    Live,
    Target,
    /// The path has entered `before`. The same state is also `Live` if the start can reach it without leaving that set.
    Stopped,
    /// The path goes on, but the table does not.
    Frontier,
}

/// State 0 is the start. Only live states have transitions.
#[derive(Debug, Default)]
pub struct Table {
    pub dimension: usize,
    pub states: Vec<i32>,
    pub kinds: Vec<Kind>,
    pub offsets: Vec<u32>,
    pub successors: Vec<u32>,
    pub rates: Vec<f64>,
    pub transitions: Vec<u32>,
}

impl Table {
    /// Enumerates at most `max_states` states.
    pub fn explore(chain: &Chain, max_states: usize, meter: &mut Meter) -> Result<Self> {
        let mut explorer = Explorer::new(chain, max_states);
        let mut registers = explorer.probe.clone();
        let mut next = chain.initial().to_vec();
        let mut state = 0;
        while state < explorer.table.len() {
            if explorer.table.kinds[state] == Kind::Frontier
                && !explorer.expand(state, &mut registers, &mut next, meter)?
            {
                break;
            }
            explorer.table.offsets.push(explorer.table.successors.len() as u32);
            state += 1;
        }
        let mut table = explorer.table;
        let edges = table.offsets[state];
        table.offsets.resize(table.len() + 1, edges);
        table.successors.truncate(edges as usize);
        table.rates.truncate(edges as usize);
        table.transitions.truncate(edges as usize);
        Ok(table)
    }

    /// The same states, with the edges whose state and transition are kept.
    pub fn pruned(&self, is_kept: impl Fn(usize, usize) -> bool) -> Self {
        let (states, kinds) = (self.states.clone(), self.kinds.clone());
        let mut table = Self { dimension: self.dimension, states, kinds, offsets: vec![0], ..Self::default() };
        for state in 0..self.len() {
            for edge in self.row(state).filter(|&edge| is_kept(state, self.transitions[edge] as usize)) {
                table.successors.push(self.successors[edge]);
                table.rates.push(self.rates[edge]);
                table.transitions.push(self.transitions[edge]);
            }
            table.offsets.push(table.successors.len() as u32);
        }
        table
    }

    pub fn len(&self) -> usize {
        self.kinds.len()
    }

    pub fn is_empty(&self) -> bool {
        self.kinds.is_empty()
    }

    #[inline]
    pub fn state(&self, state: usize) -> &[i32] {
        &self.states[state * self.dimension..][..self.dimension]
    }

    #[inline]
    pub fn row(&self, state: usize) -> std::ops::Range<usize> {
        self.offsets[state] as usize..self.offsets[state + 1] as usize
    }

    pub fn graph(&self) -> Graph<'_> {
        let Self { offsets, successors, rates, states, .. } = self;
        Graph { offsets, successors, rates, coordinates: states, dimension: self.dimension }
    }
}

struct Explorer<'a> {
    chain: &'a Chain,
    table: Table,
    index: HashTable<u32>,
    /// The last state looked up under each short hash. Breadth first, most searches end here, in the cache.
    recent: Vec<u32>,
    /// Which states are in `before` and not in the target.
    inside: Vec<bool>,
    probe: Vec<f64>,
    max_states: usize,
}

impl<'a> Explorer<'a> {
    fn new(chain: &'a Chain, max_states: usize) -> Self {
        let table = Table { dimension: chain.initial().len(), offsets: vec![0], ..Table::default() };
        let probe = chain.machine().registers(chain.initial(), 0.0);
        let (index, recent) = (HashTable::new(), vec![0; RECENT]);
        let mut explorer = Self { chain, table, index, recent, inside: Vec::new(), probe, max_states };
        explorer.insert(chain.initial(), true);
        explorer
    }

    /// Appends the row of a state. Returns false if its successors do not fit.
    fn expand(&mut self, state: usize, registers: &mut [f64], next: &mut [i32], meter: &mut Meter) -> Result<bool> {
        let chain = self.chain;
        chain.machine().load(registers, self.table.state(state), 0.0);
        chain.flows(registers)?;
        let rates = chain.rates(registers);
        meter.spend(rates.len() as u64)?;
        for (transition, &rate) in rates.iter().enumerate().filter(|&(_, &rate)| rate > 0.0) {
            next.copy_from_slice(self.table.state(state));
            chain.shift(registers, transition, next)?;
            let successor = match self.find(next, self.inside[state]) {
                Some(successor) => successor,
                None if self.is_full() => return Ok(false),
                None => self.insert(next, self.inside[state]),
            };
            if successor as usize != state {
                self.table.successors.push(successor);
                self.table.rates.push(rate);
                self.table.transitions.push(transition as u32);
            }
        }
        self.table.kinds[state] = Kind::Live;
        Ok(true)
    }

    fn is_full(&self) -> bool {
        let bytes = self.table.len() * (4 * self.table.dimension + 16) + 16 * self.table.successors.len();
        self.table.len() >= self.max_states || bytes >= MOST_BYTES
    }

    fn find(&mut self, state: &[i32], from_inside: bool) -> Option<u32> {
        let matches = |&id: &u32| {
            let id = id as usize;
            self.table.state(id).iter().zip(state).all(|(a, b)| a == b)
                && (!self.inside[id] || (self.table.kinds[id] != Kind::Stopped) == from_inside)
        };
        let hash = hash(state);
        let slot = (hash >> 32) as usize % RECENT;
        let found = Some(self.recent[slot]).filter(matches).or_else(|| self.index.find(hash, matches).copied());
        self.recent[slot] = found?;
        found
    }

    fn insert(&mut self, state: &[i32], from_inside: bool) -> u32 {
        self.chain.machine().load(&mut self.probe, state, 0.0);
        let target = self.chain.holds(&self.probe, Output::Target);
        let inside = !target && self.chain.holds(&self.probe, Output::Before);
        let id = self.table.len() as u32;
        self.table.states.extend_from_slice(state);
        self.inside.push(inside);
        self.table.kinds.push(match (target, inside && !from_inside) {
            (true, _) if self.chain.prize() == 0.0 => Kind::Stopped,
            (true, _) => Kind::Target,
            (_, true) => Kind::Stopped,
            _ => Kind::Frontier,
        });
        let table = &self.table;
        let rehash = |&id: &u32| hash(table.state(id as usize));
        if self.index.len() == self.index.capacity() {
            // Growing by hand reads the states in order, where a rehash would read them at random.
            self.index = HashTable::with_capacity((4 * table.len()).min(self.max_states).max(table.len()));
            (0..id).for_each(|old| _ = self.index.insert_unique(rehash(&old), old, rehash));
        }
        self.index.insert_unique(hash(state), id, rehash);
        self.recent[(hash(state) >> 32) as usize % RECENT] = id;
        id
    }
}

#[inline]
fn hash(state: &[i32]) -> u64 {
    state.iter().fold(0x243f_6a88_85a3_08d3, |hash: u64, &x| {
        let product = u128::from(hash ^ u64::from(x as u32)) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{queue, unmetered};

    #[test]
    fn a_start_inside_before_is_both_live_and_stopped() {
        let table = unmetered(|meter| Table::explore(&queue(1.0, 2.0, 3), 100, meter));
        assert_eq!(table.states, [0, 1, 2, 0, 3]);
        assert_eq!(table.kinds, [Kind::Live, Kind::Live, Kind::Live, Kind::Stopped, Kind::Target]);
        assert_eq!(table.successors, [1, 2, 3, 4, 1]);
    }

    #[test]
    fn a_full_table_ends_in_a_frontier() {
        let table = unmetered(|meter| Table::explore(&queue(1.0, 2.0, 30), 4, meter));
        assert_eq!(table.kinds, [Kind::Live, Kind::Live, Kind::Frontier, Kind::Stopped]);
        assert_eq!(table.offsets, [0, 1, 3, 3, 3]);
    }
}
