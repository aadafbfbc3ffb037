//! Following a cell's states until they leave it.

use hashbrown::HashMap;
use rand::RngExt;

use super::pool::Pool;
use super::{Cell, Edge, FAINTEST, FIRST_SIZE, Setting};
use crate::Rng;
use crate::control::{Meter, Result};

/// A visit is cut after this many steps, and its last state joins the flow into its own cell.
const LONGEST_VISIT: usize = 400;
/// Where an edge leads until its key has been given a cell.
pub(super) const NOWHERE: u32 = u32::MAX;

/// It may change a run of the cells. What it offers to the others, new ones included, waits in pools of its own.
pub(super) struct Visitor {
    pub rng: Rng,
    /// By key, in the order in which they were met.
    outside: Vec<(i64, Pool)>,
    places: HashMap<i64, usize>,
    registers: Vec<f64>,
    next: Vec<i32>,
    /// For each transition, the edge that it last took.
    hints: Vec<usize>,
}

/// The cells from number `first` on. `sizes` has that of the pool of every other cell.
pub(super) struct Run<'a> {
    pub first: usize,
    pub cells: &'a mut [Cell],
    pub sizes: &'a [u32],
}

impl Visitor {
    pub fn new(setting: &Setting, rng: Rng) -> Self {
        let chain = &setting.chain;
        let (next, registers) = (chain.initial().to_vec(), chain.machine().registers(chain.initial(), 0.0));
        let hints = vec![0; chain.rates(&registers).len()];
        Self { rng, outside: Vec::new(), places: HashMap::new(), registers, next, hints }
    }

    /// Hands over what was offered outside the run.
    pub fn take_outside(&mut self) -> Vec<(i64, Pool)> {
        self.places.clear();
        std::mem::take(&mut self.outside)
    }

    /// Follows each state of the cell at a place in the run. A path makes `visits` such visits on average.
    pub fn visit(
        &mut self,
        setting: &Setting,
        run: &mut Run,
        place: usize,
        (visits, size, fading): (f64, usize, f64),
        meter: &mut Meter,
    ) -> Result<()> {
        let (cell, dimension, before) = (&mut run.cells[place], self.next.len(), meter.steps());
        cell.pool.drain(&mut cell.states, size);
        let sums = [&mut cell.visits, &mut cell.time, &mut cell.running, &mut cell.at_end];
        sums.into_iter().chain(cell.edges.iter_mut().map(|edge| &mut edge.flow)).for_each(|sum| *sum *= fading);
        let (states, mut edges) = (std::mem::take(&mut cell.states), std::mem::take(&mut cell.edges));
        let count = states.len() / dimension;
        let weight = visits.max(FAINTEST) / count as f64;
        for state in states.chunks(dimension) {
            meter.spend(setting.loading_work)?;
            setting.chain.machine().load(&mut self.registers, state, 0.0);
            self.follow(setting, run, place, weight, &mut edges, meter)?;
        }
        let cell = &mut run.cells[place];
        (cell.states, cell.edges, cell.effort) = (states, edges, (meter.steps() - before) / count.max(1) as u64);
        Ok(())
    }

    fn follow(
        &mut self,
        setting: &Setting,
        run: &mut Run,
        place: usize,
        weight: f64,
        edges: &mut Vec<Edge>,
        meter: &mut Meter,
    ) -> Result<()> {
        let (chain, own) = (&*setting.chain, run.cells[place].key);
        run.cells[place].visits += 1.0;
        for _ in 0..LONGEST_VISIT {
            meter.spend(setting.step_work)?;
            let [exit_rate, _, running, at_end] = chain.flows(&self.registers)?;
            let stay = if exit_rate + setting.discount > 0.0 { 1.0 / (exit_rate + setting.discount) } else { 1.0 };
            let cell = &mut run.cells[place];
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
                    let edge = self.edge(setting, edges, key, transition);
                    edge.flow += chance;
                    if key >= 0 {
                        self.offer(setting, run, (key, edge.to), weight * chance, Some(transition))?;
                    }
                }
            }
            match within {
                Some(transition) => chain.fire(&mut self.registers, transition)?,
                None => return Ok(()),
            }
        }
        self.offer(setting, run, (own, (run.first + place) as u32), weight, None)
    }

    #[inline]
    fn edge<'a>(&mut self, setting: &Setting, edges: &'a mut Vec<Edge>, key: i64, transition: usize) -> &'a mut Edge {
        if edges.get(self.hints[transition]).is_none_or(|edge| edge.key != key) {
            self.hints[transition] = edges.iter().position(|edge| edge.key == key).unwrap_or_else(|| {
                edges.push(Edge { key, to: setting.index.get(&key).copied().unwrap_or(NOWHERE), flow: 0.0 });
                edges.len() - 1
            });
        }
        &mut edges[self.hints[transition]]
    }

    /// Offers a cell the state in the registers, or the one after a jump.
    #[inline]
    fn offer(
        &mut self,
        setting: &Setting,
        run: &mut Run,
        (key, id): (i64, u32),
        weight: f64,
        jump: Option<usize>,
    ) -> Result<()> {
        let pool = match run.cells.get_mut((id as usize).wrapping_sub(run.first)) {
            Some(cell) => &mut cell.pool,
            None => {
                let place = *self.places.entry(key).or_insert_with(|| {
                    self.outside.push((key, Pool::new(run.sizes.get(id as usize).map_or(FIRST_SIZE, |&n| n as usize))));
                    self.outside.len() - 1
                });
                &mut self.outside[place].1
            }
        };
        if pool.wants(weight) {
            self.next.iter_mut().zip(&self.registers).for_each(|(x, &register)| *x = register as i32);
            jump.map_or(Ok(()), |transition| setting.chain.shift(&self.registers, transition, &mut self.next))?;
            pool.keep(&self.next, &mut self.rng);
        }
        Ok(())
    }
}
