//! A register machine that keeps a set of expressions up to date as the state changes.
//!
//! The registers are the variables, the time left and its slice, what a circuit gives, the outputs, intermediate values
//! and constants.
//! Each *event* changes a known set of variables and has a block of just the instructions that depend on them.
//! Blocks run as native code, or in an interpreter where that would take too long to generate.

mod circuit;
mod evaluation;
mod expression;
mod native;
mod program;

use std::collections::HashMap;
use std::sync::Arc;

use circuit::Circuit;
pub use evaluation::evaluate;
pub use expression::{Graph, Id, Op, Source};
use native::Native;
pub(crate) use program::{Program, Stage};

use crate::control::{Meter, Result};

/// The time left, and the index of its slice.
const CLOCK_REGISTERS: usize = 2;
/// What a mispredicted call costs, in instructions. Below it, one block for all events is faster than one each.
const DISPATCH_COST: usize = 40;
/// What an interpreted instruction costs, in native ones.
const INTERPRETER_COST: usize = 6;
/// What a call of the mathematical library costs, in instructions.
const CALL_COST: usize = 25;
/// Beyond this many instructions, native code is slow to generate and no longer fits the processor's caches.
const MOST_NATIVE_INSTRUCTIONS: usize = 30_000;
/// Once the blocks have so many times the instructions of the whole, or this many, further events recompute everything.
const MOST_COPIES: usize = 64;
const FEW_INSTRUCTIONS: usize = 1_000_000;

#[derive(Clone, Copy, Debug)]
struct Instruction {
    op: Op,
    to: u32,
    from: [u32; 3],
}

pub struct Machine {
    variables: usize,
    first_output: usize,
    /// It runs before every block, if any output depends on it.
    circuit: Option<Arc<Circuit>>,
    /// The registers of a new walker.
    blank: Vec<f64>,
    /// How many of them a walker needs with native code, which has the constants built in.
    stored: usize,
    may_be_native: bool,
    /// Block 0 computes everything.
    blocks: Vec<Vec<Instruction>>,
    block_of_event: Vec<u32>,
    /// That of a new time or slice in the same state.
    clock_block: usize,
    native: Option<Native>,
    slices: Vec<f64>,
    tables: Arc<[f64]>,
}

impl Machine {
    /// `events` lists the variables that each event changes. Every event may also change the time.
    pub fn new(graph: &Graph, outputs: &[Id], events: &[Vec<usize>], meter: &mut Meter) -> Result<Self> {
        let variables = graph.variables();
        let (program, blank, first_constant) = allocate(graph, outputs);
        let (first_output, given) = (graph.first_output(), variables + CLOCK_REGISTERS..graph.first_output());
        let reads_circuit = program.iter().flat_map(|each| each.from).any(|from| given.contains(&(from as usize)));
        let restless: Vec<usize> = given.filter(|_| reads_circuit).chain([variables]).collect();
        let ticking = (!graph.slices.is_empty()).then(|| vec![variables + 1]);
        let events: Vec<_> = events.iter().cloned().chain(ticking).collect();
        let (blocks, mut block_of_event) = split(program, &events, &restless, blank.len(), meter)?;
        let clock_block = block_of_event.pop_if(|_| !graph.slices.is_empty()).unwrap_or(0) as usize;
        // With a single block, intermediate values never have to leave the processor.
        let stored = if blocks.len() == 1 { first_output + outputs.len() } else { first_constant };
        Ok(Self {
            variables,
            first_output,
            circuit: graph.circuit.clone().filter(|_| reads_circuit),
            blank,
            stored,
            may_be_native: is_small(&blocks),
            blocks,
            block_of_event,
            clock_block,
            native: None,
            slices: graph.slices.clone(),
            tables: Arc::clone(&graph.tables),
        })
    }

    /// Generates native code, unless there would be more than this many instructions.
    pub fn compile(&mut self, most: usize, meter: &mut Meter) -> Result<()> {
        self.may_be_native &= self.blocks.iter().map(Vec::len).sum::<usize>() <= most;
        if self.may_be_native {
            self.native = Native::compile(&self.blocks, &self.blank, self.stored, &self.tables, meter)?;
        }
        Ok(())
    }

    /// Roughly what an update costs, in native instructions. It is the same on every processor.
    pub fn cost(&self) -> usize {
        let weight = |each: &Instruction| if matches!(each.op, Op::Exp | Op::Log | Op::Pow) { CALL_COST } else { 1 };
        let costs: Vec<usize> = self.blocks.iter().map(|block| block.iter().map(weight).sum()).collect();
        let total: usize = self.block_of_event.iter().map(|&block| costs[block as usize]).sum();
        let mean = total.checked_div(self.block_of_event.len()).unwrap_or(costs[0]);
        let circuit = self.circuit.as_ref().map_or(0, |circuit| circuit.cost());
        mean * if self.may_be_native { 1 } else { INTERPRETER_COST } + circuit
    }

    /// What it costs beyond that to load a new state, where that is interpreted.
    pub fn loading_cost(&self) -> usize {
        if self.may_be_native { 0 } else { (self.blocks[0].len() * INTERPRETER_COST).saturating_sub(self.cost()) }
    }

    pub fn variables(&self) -> usize {
        self.variables
    }

    /// The register of the first output; the others follow it.
    pub fn first_output(&self) -> usize {
        self.first_output
    }

    /// Fresh registers for a state.
    pub fn registers(&self, state: &[i32], time_left: f64) -> Vec<f64> {
        let mut registers = self.blank[..if self.native.is_some() { self.stored } else { self.blank.len() }].to_vec();
        self.load(&mut registers, state, time_left);
        registers
    }

    pub fn load(&self, registers: &mut [f64], state: &[i32], time_left: f64) {
        registers.iter_mut().zip(state).for_each(|(register, &x)| *register = f64::from(x));
        registers[self.variables] = time_left;
        registers[self.variables + 1] = slice_of(&self.slices, time_left);
        self.refresh(registers);
    }

    /// The times left at which the slices end.
    pub fn slices(&self) -> &[f64] {
        &self.slices
    }

    /// Whether the outputs are tabulated over slices of time.
    #[inline]
    pub fn has_slices(&self) -> bool {
        !self.slices.is_empty()
    }

    /// The time left at which the present slice ends.
    #[inline]
    pub fn slice_start(&self, registers: &[f64]) -> f64 {
        if self.slices.is_empty() { 0.0 } else { self.slices[registers[self.variables + 1] as usize] }
    }

    pub fn next_slice(&self, registers: &mut [f64]) {
        registers[self.variables + 1] -= 1.0;
        self.tick(registers);
    }

    /// Recomputes the outputs that depend on the time.
    pub fn tick(&self, registers: &mut [f64]) {
        self.run(self.clock_block, registers);
    }

    /// Recomputes every output.
    #[inline]
    pub fn refresh(&self, registers: &mut [f64]) {
        self.run(0, registers);
    }

    /// Recomputes the outputs that `event` may have changed.
    #[inline]
    pub fn update(&self, event: usize, registers: &mut [f64]) {
        self.run(self.block_of_event[event] as usize, registers);
    }

    #[inline]
    fn run(&self, block: usize, registers: &mut [f64]) {
        if let Some(circuit) = &self.circuit {
            let (state, given) = registers.split_at_mut(self.variables + CLOCK_REGISTERS);
            circuit.run(state, state[self.variables + 1] as usize, given);
        }
        match &self.native {
            Some(native) => native.run(block, registers),
            None => interpret(&self.blocks[block], &self.tables, registers),
        }
    }
}

fn slice_of(slices: &[f64], time_left: f64) -> f64 {
    slices.partition_point(|&start| start < time_left).saturating_sub(1) as f64
}

fn is_small(blocks: &[Vec<Instruction>]) -> bool {
    blocks.iter().map(Vec::len).sum::<usize>() <= MOST_NATIVE_INSTRUCTIONS
}

#[inline(never)]
fn interpret(block: &[Instruction], tables: &[f64], registers: &mut [f64]) {
    for &Instruction { op, to, from: [a, b, c] } in block {
        let value = op.apply(registers[a as usize], registers[b as usize], registers[c as usize]);
        registers[to as usize] = if op == Op::Lookup { tables[(value as usize).min(tables.len() - 1)] } else { value };
    }
}

/// Gives a register to each node that the outputs need. Returns the program, the blank registers and the first constant.
fn allocate(graph: &Graph, outputs: &[Id]) -> (Vec<Instruction>, Vec<f64>, usize) {
    let nodes = graph.nodes();
    let needed = graph.needed(outputs);
    let needed: Vec<usize> = (0..nodes.len()).filter(|&id| needed[id]).collect();

    let first_output = graph.first_output();
    let mut blank = vec![0.0; first_output + outputs.len()];
    let mut register = vec![None; nodes.len()];
    let mut copies = Vec::new();
    for (slot, &id) in (first_output..).zip(outputs) {
        match (nodes[id as usize], register[id as usize]) {
            (node, _) if node.op == Op::Const => blank[slot] = node.immediate,
            (node, None) if node.op.arity() > 0 => register[id as usize] = Some(slot as u32),
            _ => copies.push((slot as u32, id)),
        }
    }
    let mut append = |value: f64| {
        blank.push(value);
        blank.len() as u32 - 1
    };
    for &id in &needed {
        register[id] = match nodes[id].op {
            Op::Const => None,
            Op::Variable => Some(nodes[id].immediate as u32),
            Op::Time => Some(graph.variables() as u32),
            Op::Slice => Some(graph.variables() as u32 + 1),
            Op::Circuit => Some((graph.variables() + CLOCK_REGISTERS) as u32 + nodes[id].immediate as u32),
            _ => register[id].or_else(|| Some(append(0.0))),
        };
    }
    let first_constant = append(0.0) as usize;
    for &id in &needed {
        register[id].get_or_insert_with(|| append(nodes[id].immediate));
    }

    let of = |id: Id| register[id as usize].unwrap_or_default();
    let computed = needed.iter().filter(|&&id| nodes[id].op.arity() > 0).map(|&id| {
        let operands = nodes[id].operands();
        Instruction {
            op: nodes[id].op,
            to: of(id as Id),
            from: std::array::from_fn(|i| of(operands[i % operands.len()])),
        }
    });
    let copied = copies.iter().map(|&(to, id)| Instruction { op: Op::Copy, to, from: [of(id); 3] });
    (computed.chain(copied).collect(), blank, first_constant)
}

/// Cuts out of `program` a block for each event, by following the dependency graph from the variables it changes.
/// Every event changes the `restless` registers.
fn split(
    program: Vec<Instruction>,
    events: &[Vec<usize>],
    restless: &[usize],
    registers: usize,
    meter: &mut Meter,
) -> Result<(Vec<Vec<Instruction>>, Vec<u32>)> {
    let mut readers = vec![Vec::new(); registers];
    for (index, instruction) in program.iter().enumerate() {
        instruction.from[..instruction.op.arity()].iter().for_each(|&from| readers[from as usize].push(index));
    }
    let whole = program.len();
    let mut blocks = vec![program];
    let mut block_of_change = HashMap::new();
    let mut block_of_event = Vec::new();
    let mut seen_by = vec![usize::MAX; whole];
    let mut written = 0;
    for (event, changed) in events.iter().enumerate() {
        if !block_of_change.contains_key(changed) {
            let mut pending: Vec<usize> = changed.iter().chain(restless).copied().collect();
            let mut affected = Vec::new();
            let room = if written < (MOST_COPIES * whole).max(FEW_INSTRUCTIONS) { (3 * whole).div_ceil(4) } else { 0 };
            while let Some(register) = pending.pop().filter(|_| affected.len() < room) {
                for &index in &readers[register] {
                    if std::mem::replace(&mut seen_by[index], event) != event {
                        affected.push(index);
                        pending.push(blocks[0][index].to as usize);
                    }
                }
            }
            meter.spend(affected.len() as u64)?;
            let partial = affected.len() < room;
            if partial {
                affected.sort_unstable();
                written += affected.len();
                blocks.push(affected.iter().map(|&index| blocks[0][index]).collect());
            }
            block_of_change.insert(changed, if partial { blocks.len() as u32 - 1 } else { 0 });
        }
        block_of_event.push(block_of_change[changed]);
    }
    let incremental: usize = block_of_event.iter().map(|&block| blocks[block as usize].len() + DISPATCH_COST).sum();
    let only_whole_is_native = whole <= MOST_NATIVE_INSTRUCTIONS && whole + written > MOST_NATIVE_INSTRUCTIONS;
    if incremental * if only_whole_is_native { INTERPRETER_COST } else { 1 } >= whole * events.len() {
        blocks.truncate(1);
        block_of_event.fill(0);
    }
    Ok((blocks, block_of_event))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::control::Stop;

    const VARIABLES: usize = 6;
    const OPS: [Op; 20] = {
        use Op::*;
        [Add, Sub, Mul, Div, Pow, Min, Max, Exp, Log, Sqrt, Floor, Abs, Lt, Le, Eq, And, Or, Not, Select, Checked]
    };

    /// A random graph in which each node depends on one variable, so that events have small blocks.
    fn source(picks: &[(usize, [usize; 3])]) -> Source {
        let mut nodes: Vec<_> = (0..VARIABLES).map(|i| (Op::Variable, i as f64, 0, 0, 0)).collect();
        nodes.extend((0..VARIABLES).map(|i| (Op::Const, i as f64 - 1.5, 0, 0, 0)));
        for &(op, operands) in picks {
            let index = nodes.len();
            let [a, b, c] = operands.map(|pick| (pick % (index / VARIABLES) * VARIABLES + index % VARIABLES) as Id);
            nodes.push((OPS[op], 0.0, a, b, c));
        }
        Source { nodes, non_negative: vec![false; VARIABLES], ..Source::default() }
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(48))]

        #[test]
        fn incremental_native_code_and_lanes_agree_with_full_interpretation(
            picks in prop::collection::vec((0..OPS.len(), any::<[usize; 3]>()), 1..300),
            moves in prop::collection::vec((0..VARIABLES, -4..5i32), 1..20),
        ) {
            let source = source(&picks);
            let graph = Graph::new(&source).unwrap();
            let outputs: Vec<Id> = (0..source.nodes.len() as Id).step_by(5).map(|id| graph.import(id).unwrap()).collect();
            let events: Vec<_> = (0..VARIABLES).map(|variable| vec![variable]).collect();
            let stop = Stop::default();
            let meter = &mut Meter::new(&stop, u64::MAX);
            let mut fast = Machine::new(&graph, &outputs, &events, meter).unwrap();
            fast.compile(usize::MAX, meter).unwrap();
            let plain = Machine::new(&graph, &outputs, &[], meter).unwrap();
            let mut state = [1; VARIABLES];
            let wanted: Vec<Id> = (0..source.nodes.len() as Id).step_by(5).collect();
            let mut registers = fast.registers(&state, 0.0);
            for (variable, value) in moves {
                state[variable] = value;
                registers[variable] = f64::from(value);
                fast.update(variable, &mut registers);
                let expected = plain.registers(&state, 0.0);
                for (a, b) in registers.iter().zip(&expected).take(fast.first_output() + outputs.len()) {
                    prop_assert!(a == b || (a.is_nan() && b.is_nan()), "{a} is not {b}");
                }
                let in_lanes = evaluate(&source, &wanted, (&state, &[0.0]), 1, meter).unwrap();
                for (a, b) in in_lanes.iter().zip(&expected[fast.first_output()..]) {
                    prop_assert!(a == b || (a.is_nan() && b.is_nan()), "{a} is not {b} in lanes");
                }
            }
        }
    }
}
