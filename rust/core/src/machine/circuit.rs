//! A sum of products of numbers that each depend on one block of variables: its value now, and after every jump.
//!
//! It is linear in each block's numbers, so one pass backwards gives the effect of every jump within a block. It is
//! worked out in several lanes at once, each with numbers of its own, and the value is a weighted sum of the lanes.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use serde::Deserialize;

use crate::control::{Result, require};
use crate::lanes::vectorised;

/// A circuit has one lane, or this many.
const WIDE: usize = 12;
/// The first two nodes are 0 and 1. The blocks' leaves follow, and then the gates.
const CONSTANTS: usize = 2;
/// In the machine's instructions.
const GATE_COST: usize = 10;
const WIDE_GATE_COST: usize = 25;

/// A row is a number with a digit for each variable, the lowest first.
#[derive(Clone, Debug, Deserialize)]
pub struct Block {
    /// Each variable with its least value and its number of values. One beyond them counts as the nearest.
    pub digits: Vec<(usize, i32, usize)>,
    pub leaves: usize,
}

#[derive(Clone, Debug, Default, Deserialize)]
pub struct Spec {
    pub blocks: Vec<Block>,
    /// A gate `[a, b, c]` is a × b + c, of earlier nodes. The last is the root.
    pub gates: Vec<[u32; 3]>,
    /// For each transition, the blocks that it moves, each with the row that follows each row.
    pub jumps: Vec<Vec<(usize, Vec<u32>)>>,
    /// For each slice of time, its page of `leaves` and the weight of each lane.
    pub slices: Vec<(usize, Vec<f64>)>,
    /// By page, block, row, leaf and lane.
    #[serde(skip)]
    pub leaves: Arc<[f64]>,
}

#[derive(Debug)]
pub struct Circuit {
    spec: Spec,
    lanes: usize,
    /// For each block, its first node and its first entry in a page.
    firsts: Vec<(usize, usize)>,
    first_gate: usize,
    page_size: usize,
    /// For each transition of several blocks, the gates that depend on them.
    affected: Vec<Option<Arc<[u32]>>>,
}

#[derive(Default)]
struct Scratch {
    rows: Vec<usize>,
    numbers: Vec<f64>,
}

thread_local!(static SCRATCH: RefCell<Scratch> = RefCell::default());

impl Circuit {
    pub fn new(spec: &Spec, variables: usize, slices: usize) -> Result<Self> {
        let sizes = |block: &Block| block.digits.iter().try_fold(1usize, |rows, digit| rows.checked_mul(digit.2));
        let (mut firsts, mut rows, mut first_gate, mut page_size) = (Vec::new(), Vec::new(), CONSTANTS, 0);
        for block in &spec.blocks {
            let count = sizes(block).unwrap_or(0);
            let fits = count > 0 && count.saturating_mul(block.leaves.max(1)) <= spec.leaves.len().max(count);
            require(fits && block.digits.iter().all(|digit| digit.0 < variables), "no such block")?;
            firsts.push((first_gate, page_size));
            rows.push(count);
            (first_gate, page_size) = (first_gate + block.leaves, page_size + count * block.leaves);
        }
        let lanes = spec.slices.first().map_or(0, |(_, weights)| weights.len());
        let pages = usize::checked_div(spec.leaves.len(), page_size * lanes).unwrap_or(0);
        let paged = spec.slices.iter().all(|(page, weights)| *page < pages && weights.len() == lanes);
        require(paged && [1, WIDE].contains(&lanes) && spec.slices.len() == slices.max(1), "a page for each slice")?;
        let is_ordered = |(gate, node): (&[u32; 3], usize)| gate.iter().all(|&operand| (operand as usize) < node);
        require(!spec.gates.is_empty() && spec.gates.iter().zip(first_gate..).all(is_ordered), "gates in order")?;
        let is_valid = |(block, next): &(usize, Vec<u32>)| {
            rows.get(*block) == Some(&next.len()) && next.iter().all(|&row| (row as usize) < next.len())
        };
        require(spec.jumps.iter().flatten().all(is_valid), "a row after each row")?;

        let mut circuit = Self { spec: spec.clone(), lanes, firsts, first_gate, page_size, affected: Vec::new() };
        let mut known = HashMap::new();
        for jump in &spec.jumps {
            let blocks: Vec<usize> = jump.iter().map(|(block, _)| *block).collect();
            let gates = (blocks.len() > 1)
                .then(|| Arc::clone(known.entry(blocks).or_insert_with_key(|blocks| circuit.gates_reading(blocks))));
            circuit.affected.push(gates);
        }
        Ok(circuit)
    }

    /// The value, and then one for each jump.
    pub fn outputs(&self) -> usize {
        1 + self.spec.jumps.len()
    }

    /// Roughly what a run costs, in the machine's instructions. Each node is passed twice, and a jump reads its leaves.
    pub fn cost(&self) -> usize {
        let repeated: usize = self.affected.iter().flatten().map(|gates| gates.len()).sum();
        let nodes = self.first_gate + self.spec.gates.len() + 2 * self.spec.jumps.len() + repeated;
        nodes * if self.lanes == 1 { GATE_COST } else { WIDE_GATE_COST }
    }

    fn gates_reading(&self, blocks: &[usize]) -> Arc<[u32]> {
        let mut reads = vec![false; self.first_gate];
        blocks.iter().for_each(|&block| reads[self.firsts[block].0..][..self.spec.blocks[block].leaves].fill(true));
        self.spec.gates.iter().for_each(|gate| reads.push(gate.iter().any(|&operand| reads[operand as usize])));
        (self.first_gate..reads.len()).filter(|&node| reads[node]).map(|node| node as u32).collect()
    }

    #[inline(never)]
    pub fn run(&self, state: &[f64], slice: usize, outputs: &mut [f64]) {
        SCRATCH.with_borrow_mut(|scratch| {
            vectorised!(P => match self.lanes {
                1 => self.run_in::<1>(state, slice, outputs, scratch),
                _ => self.run_in::<WIDE>(state, slice, outputs, scratch),
            });
        });
    }

    #[inline(always)]
    fn run_in<const N: usize>(&self, state: &[f64], slice: usize, outputs: &mut [f64], scratch: &mut Scratch) {
        let Spec { blocks, gates, jumps, slices, leaves } = &self.spec;
        let (count, (page, weights)) = (self.first_gate + gates.len(), &slices[slice]);
        let (page, weights) = (&leaves.as_chunks::<N>().0[page * self.page_size..], weights.as_chunks::<N>().0[0]);
        let numbers = |block: usize, row: usize| {
            let leaves = blocks[block].leaves;
            &page[self.firsts[block].1 + row * leaves..][..leaves]
        };
        let Scratch { rows, numbers: room } = scratch;
        room.resize(2 * count * N, 0.0);
        let (values, slopes) = room.as_chunks_mut::<N>().0.split_at_mut(count);
        let place = |values: &mut [[f64; N]], block: usize, row: usize| {
            values[self.firsts[block].0..].iter_mut().zip(numbers(block, row)).for_each(|(to, from)| *to = *from);
        };

        rows.clear();
        rows.extend(blocks.iter().map(|block| block.row(state)));
        (values[0], values[1]) = ([0.0; N], [1.0; N]);
        rows.iter().enumerate().for_each(|(block, &row)| place(values, block, row));
        (self.first_gate..count).for_each(|node| self.compute(values, node));
        let value = dot(&weights, &values[count - 1]);

        slopes.fill([0.0; N]);
        slopes[count - 1] = weights;
        for (gate, node) in gates.iter().zip(self.first_gate..count).rev() {
            let ([a, b, c], slope) = (gate.map(|operand| operand as usize), slopes[node]);
            slopes[a] = times_plus(&slope, &values[b], &slopes[a]);
            slopes[b] = times_plus(&slope, &values[a], &slopes[b]);
            slopes[c] = std::array::from_fn(|i| slopes[c][i] + slope[i]);
        }

        outputs[0] = value;
        for ((jump, affected), output) in jumps.iter().zip(&self.affected).zip(&mut outputs[1..]) {
            let moves = jump.iter().map(|(block, next)| (*block, next[rows[*block]] as usize));
            *output = value;
            match (moves.clone().find(|&(block, row)| row != rows[block]), affected) {
                (None, _) => {}
                (Some((block, row)), None) => {
                    let mut change = [0.0; N];
                    for (after, node) in numbers(block, row).iter().zip(self.firsts[block].0..) {
                        change =
                            times_plus(&slopes[node], &std::array::from_fn(|i| after[i] - values[node][i]), &change);
                    }
                    *output += total(&change);
                }
                (_, Some(affected)) => {
                    moves.clone().for_each(|(block, row)| place(values, block, row));
                    affected.iter().for_each(|&node| self.compute(values, node as usize));
                    *output = dot(&weights, &values[count - 1]);
                    moves.for_each(|(block, _)| place(values, block, rows[block]));
                    affected.iter().for_each(|&node| self.compute(values, node as usize));
                }
            }
        }
    }

    #[inline(always)]
    fn compute<const N: usize>(&self, values: &mut [[f64; N]], node: usize) {
        let [a, b, c] = self.spec.gates[node - self.first_gate].map(|operand| operand as usize);
        values[node] = times_plus(&values[a], &values[b], &values[c]);
    }
}

impl Block {
    #[inline(always)]
    fn row(&self, state: &[f64]) -> usize {
        let digit = |&(variable, low, size): &(usize, i32, usize)| {
            (state[variable] as i64 - i64::from(low)).clamp(0, size as i64 - 1) as usize
        };
        self.digits.iter().rev().fold(0, |row, each| row * each.2 + digit(each))
    }
}

#[inline(always)]
fn times_plus<const N: usize>(a: &[f64; N], b: &[f64; N], c: &[f64; N]) -> [f64; N] {
    std::array::from_fn(|i| a[i] * b[i] + c[i])
}

#[inline(always)]
fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    total(&times_plus(a, b, &[0.0; N]))
}

/// In an order that vectorises.
#[inline(always)]
fn total<const N: usize>(terms: &[f64; N]) -> f64 {
    let mut sums = [0.0; 4];
    (0..N).for_each(|i| sums[i % 4] += terms[i]);
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// a × b + c over three blocks of two rows, with jumps that flip a, flip a and b, and move nothing.
    fn spec() -> Spec {
        let flip = |block| (block, vec![1, 0]);
        Spec {
            blocks: (0..3).map(|variable| Block { digits: vec![(variable, 0, 2)], leaves: 1 }).collect(),
            gates: vec![[2, 3, 4]],
            jumps: vec![vec![flip(0)], vec![flip(0), flip(1)], vec![flip(2)], vec![]],
            slices: vec![(0, vec![10.0])],
            leaves: [2.0, 3.0, 5.0, 7.0, 11.0, 13.0].into(),
        }
    }

    #[test]
    fn each_jump_gives_the_value_of_the_state_after_it() {
        let mut outputs = [0.0; 5];
        Circuit::new(&spec(), 3, 0).unwrap().run(&[0.0, 1.0, 9.0], 0, &mut outputs);
        assert_eq!(outputs, [270.0, 340.0, 280.0, 250.0, 270.0]);
    }

    #[test]
    fn a_damaged_one_is_refused() {
        let damaged = [
            Spec { gates: vec![[2, 3, 5]], ..spec() },
            Spec { slices: vec![(1, vec![1.0])], ..spec() },
            Spec { jumps: vec![vec![(0, vec![0, 2])]], ..spec() },
        ];
        assert!(damaged.iter().all(|spec| Circuit::new(spec, 3, 0).is_err()));
        assert!(Circuit::new(&spec(), 2, 0).is_err());
    }
}
