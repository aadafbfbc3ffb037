//! The interpreter over many walkers at once. It recomputes everything, and each instruction serves every lane.

use std::sync::Arc;

use super::{CALL_COST, CLOCK_REGISTERS, Graph, Id, Instruction, Op};
use crate::lanes::{Lanes, Pack, entries, exp, lanes, ln};

/// So many instructions in one lane take as long as one of a single walker's.
const LANE_GAIN: f64 = 4.0;
/// What a look-up or an exponential costs in one lane, in a single walker's instructions.
const LOOKUP_COST: f64 = 2.0;
const SERIES_COST: f64 = 6.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// It gives the same bits as a [`Machine`](super::Machine).
    Exact,
    /// Its exponentials and logarithms may differ in their last digits. It runs after the other, or not at all.
    Rough,
}

/// The registers are the variables, the time left and its slice, and then as few others as will do.
pub struct Program {
    stages: [Vec<Instruction>; 2],
    blank: Vec<f64>,
    /// For each node.
    places: Vec<u32>,
    tables: Arc<[f64]>,
}

impl Program {
    /// Returns `None` if an output depends on a circuit.
    pub fn new(graph: &Graph, exact: &[Id], rough: &[Id]) -> Option<Self> {
        let (nodes, variables, is_exact) = (graph.nodes(), graph.variables(), graph.needed(exact));
        let is_rough = graph.needed(rough);
        let late = (0..nodes.len()).filter(|&id| is_rough[id] && !is_exact[id]);
        let order: Vec<usize> = (0..nodes.len()).filter(|&id| is_exact[id]).chain(late).collect();
        let mut last_reader = vec![usize::MAX; nodes.len()];
        order.iter().for_each(|&id| nodes[id].operands().iter().for_each(|&from| last_reader[from as usize] = id));
        exact.iter().chain(rough).for_each(|&id| last_reader[id as usize] = usize::MAX);

        let (mut blank, mut places) = (vec![0.0; variables + CLOCK_REGISTERS], vec![0; nodes.len()]);
        let (mut stages, mut free) = ([Vec::new(), Vec::new()], Vec::new());
        let mut is_kept = vec![false; nodes.len()];
        rough.iter().for_each(|&id| is_kept[id as usize] = true);
        for id in order {
            let (node, operands) = (nodes[id], nodes[id].operands());
            let mut append = |value| {
                blank.push(value);
                blank.len() as u32 - 1
            };
            places[id] = match node.op {
                Op::Circuit => return None,
                Op::Const => append(node.immediate),
                Op::Variable => node.immediate as u32,
                Op::Time => variables as u32,
                Op::Slice => variables as u32 + 1,
                op => {
                    let from = std::array::from_fn(|i| places[operands[i % operands.len()] as usize]);
                    for operand in operands.iter().map(|&operand| operand as usize) {
                        if last_reader[operand] == id && nodes[operand].op.arity() > 0 {
                            last_reader[operand] = usize::MAX;
                            free.push(places[operand]);
                        }
                    }
                    // A rough output must outlast the exact stage, so it shares its register with nothing.
                    let to = if is_kept[id] { None } else { free.pop() }.unwrap_or_else(|| append(0.0));
                    stages[usize::from(!is_exact[id])].push(Instruction { op, to, from });
                    to
                }
            };
        }
        Some(Self { stages, blank, places, tables: Arc::clone(&graph.tables) })
    }

    /// The register of an output.
    pub fn place(&self, output: Id) -> usize {
        self.places[output as usize] as usize
    }

    pub fn registers(&self) -> Vec<Lanes> {
        self.blank.iter().map(|&value| lanes(|_| value)).collect()
    }

    /// Roughly what a stage costs for each lane, in a single walker's instructions. It is the same on every processor.
    pub fn cost(&self, stage: Stage) -> f64 {
        let cost = |each: &Instruction| match each.op {
            Op::Lookup => LOOKUP_COST,
            Op::Exp | Op::Log if stage == Stage::Rough => SERIES_COST,
            Op::Exp | Op::Log | Op::Pow => CALL_COST as f64,
            _ => 1.0 / LANE_GAIN,
        };
        self.stages[stage as usize].iter().map(cost).sum()
    }

    #[inline(always)]
    pub(crate) fn run<P: Pack>(&self, stage: Stage, registers: &mut [Lanes]) {
        assert_eq!(registers.len(), self.blank.len());
        for &Instruction { op, to, from } in &self.stages[stage as usize] {
            // SAFETY: `new` took every register from `blank`.
            let [a, b, c] = from.map(|register| unsafe { registers.get_unchecked(register as usize) });
            macro_rules! put {
                ($value:expr) => {{
                    let value = $value.lanes();
                    // SAFETY: as above.
                    *unsafe { registers.get_unchecked_mut(to as usize) } = value;
                }};
            }
            let (zero, one) = (P::all(0.0), P::all(1.0));
            match op {
                Op::Add => put!(P::of(a) + P::of(b)),
                Op::Sub => put!(P::of(a) - P::of(b)),
                Op::Mul => put!(P::of(a) * P::of(b)),
                Op::Div => put!(P::of(a) / P::of(b)),
                Op::Abs => put!(P::of(a).abs()),
                Op::Min => put!(first_if(P::of(a).lt(P::of(b)), P::of(a), P::of(b))),
                Op::Max => put!(first_if(P::of(b).lt(P::of(a)), P::of(a), P::of(b))),
                Op::Lt => put!(one.when(P::of(a).lt(P::of(b)))),
                Op::Le => put!(one.when(P::of(a).le(P::of(b)))),
                Op::Eq => put!(one.when(P::of(a).eq(P::of(b)))),
                Op::And => put!(P::pick(P::of(a).eq(zero) | P::of(b).eq(zero), zero, one)),
                Op::Or => put!(P::pick(P::of(a).eq(zero) & P::of(b).eq(zero), zero, one)),
                Op::Not => put!(one.when(P::of(a).eq(zero))),
                Op::Select => put!(P::pick(P::of(a).eq(zero), P::of(c), P::of(b))),
                Op::Checked => put!(P::pick(zero.le(P::of(a)), P::of(a), P::all(f64::NAN))),
                Op::Lookup => put!(entries(&self.tables, P::of(a))),
                Op::Exp if stage == Stage::Rough => put!(exp(P::of(a))),
                Op::Log if stage == Stage::Rough => put!(ln(P::of(a))),
                Op::Sqrt => put!(P::of(&lanes(|i| a[i].sqrt()))),
                Op::Floor => put!(P::of(&lanes(|i| a[i].floor()))),
                _ => put!(P::of(&one_by_one(op, a, b))),
            }
        }
    }
}

/// The first if it wins or is NaN, and otherwise the second.
#[inline(always)]
fn first_if<P: Pack>(wins: P::Test, first: P, second: P) -> P {
    P::pick(first.eq(first), P::pick(wins, first, second), first)
}

#[inline(never)]
fn one_by_one(op: Op, a: &Lanes, b: &Lanes) -> Lanes {
    if op == Op::Copy { *a } else { lanes(|i| op.apply(a[i], b[i], 0.0)) }
}
