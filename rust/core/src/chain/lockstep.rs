//! A chain for many walkers at once. Every rate is recomputed at every step, so this pays where a jump changes many.

use std::collections::BTreeMap;

use super::{LIMIT, OUTPUTS, Output, within_limit};
use crate::control::Result;
use crate::lanes::{LANES, Lanes, Mask, Pack, lanes};
use crate::machine::{Graph, Id, Op, Program, Stage};

/// In a single walker's instructions: a step apart from its program, what a guide adds, a transition and a change.
const STEP_COST: f64 = 30.0;
const WEIGHING_COST: f64 = 40.0;
const TRANSITION_COST: f64 = 0.7;
const CHANGE_COST: f64 = 0.2;

/// The nodes of a chain. `gains` is empty if it has no guide.
pub(super) struct Nodes<'a> {
    pub outputs: [Id; OUTPUTS],
    pub rates: &'a [Id],
    pub gains: &'a [Id],
    pub jumps: &'a [Vec<(usize, Id)>],
    pub extras: &'a [Id],
}

/// How the transitions change one variable: by constants, and by what registers hold.
#[derive(Default)]
struct Moves {
    fixed: Vec<(f64, f64)>,
    computed: Vec<(f64, usize)>,
}

pub struct Lockstep {
    program: Program,
    outputs: [usize; OUTPUTS],
    rates: Vec<usize>,
    gains: Vec<usize>,
    extras: Vec<usize>,
    moves: Vec<(usize, Moves)>,
}

impl Lockstep {
    /// Returns `None` if the chain reads a circuit.
    pub(super) fn new(graph: &mut Graph, Nodes { outputs, rates, gains, jumps, extras }: Nodes) -> Option<Self> {
        let mut moves = BTreeMap::<usize, Moves>::new();
        for (transition, jump) in (0u32..).map(f64::from).zip(jumps) {
            for &(variable, amount) in jump {
                let moves = moves.entry(variable).or_default();
                match graph.value(amount) {
                    Some(value) => moves.fixed.push((transition, value)),
                    // The copy stays as it was while the variables change one by one.
                    None => moves.computed.push((transition, graph.node(Op::Copy, &[amount]) as usize)),
                }
            }
        }
        let score = outputs[Output::Score as usize];
        let amounts = moves.values().flat_map(|moves| &moves.computed).map(|&(_, amount)| amount as Id);
        let plain = (0..OUTPUTS).filter(|&place| place != Output::Score as usize).map(|place| outputs[place]);
        let exact: Vec<Id> = plain.chain(rates.iter().chain(extras).copied()).chain(amounts).collect();
        let program = Program::new(graph, &exact, &[gains, &[score]].concat())?;
        moves.values_mut().flat_map(|moves| &mut moves.computed).for_each(|(_, id)| *id = program.place(*id as Id));
        let places = |nodes: &[Id]| nodes.iter().map(|&id| program.place(id)).collect();
        let (outputs, rates, gains) = (outputs.map(|id| program.place(id)), places(rates), places(gains));
        let extras = places(extras);
        Some(Self { program, outputs, rates, gains, extras, moves: moves.into_iter().collect() })
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    /// Roughly what a step costs for each lane, without the guide's stage, and what that stage does.
    pub fn costs(&self) -> [f64; 2] {
        let changes: usize = self.moves.iter().map(|(_, moves)| 2 + moves.fixed.len() + 2 * moves.computed.len()).sum();
        let choosing = TRANSITION_COST * (self.rates.len() + self.gains.len()) as f64 + CHANGE_COST * changes as f64;
        let weighing = if self.gains.is_empty() { 0.0 } else { WEIGHING_COST };
        [STEP_COST + weighing + choosing + self.program.cost(Stage::Exact), self.program.cost(Stage::Rough)]
    }

    #[inline(always)]
    pub(crate) fn get<P: Pack>(&self, registers: &[Lanes], output: Output) -> P {
        P::of(&registers[self.outputs[output as usize]])
    }

    #[inline(always)]
    pub(crate) fn holds<P: Pack>(&self, registers: &[Lanes], output: Output) -> Mask {
        !P::mask(self.get::<P>(registers, output).eq(P::all(0.0)))
    }

    /// The same for an output of the chain's extension.
    #[inline(always)]
    pub(crate) fn extra_holds<P: Pack>(&self, registers: &[Lanes], extra: usize) -> Mask {
        !P::mask(P::of(&registers[self.extras[extra]]).eq(P::all(0.0)))
    }

    /// Room for where each transition's share of the sampled exit rate begins.
    pub fn shares(&self) -> Vec<Lanes> {
        vec![lanes(|_| 0.0); self.rates.len()]
    }

    /// Fills that in, and returns the rate.
    #[inline(always)]
    pub(crate) fn share_out<P: Pack>(&self, registers: &[Lanes], shares: &mut [Lanes]) -> P {
        let mut sum = P::all(0.0);
        if self.gains.is_empty() {
            for (&rate, start) in self.rates.iter().zip(shares) {
                *start = sum.lanes();
                sum = sum + P::of(&registers[rate]);
            }
        } else {
            for ((&rate, &gain), start) in self.rates.iter().zip(&self.gains).zip(shares) {
                let rate = P::of(&registers[rate]);
                *start = sum.lanes();
                sum = sum + (rate * P::of(&registers[gain])).when(rate.is_positive());
            }
        }
        sum
    }

    /// The transition in whose share a point below the sampled exit rate falls, or −1 for a negative point, and its gain.
    /// It never has rate zero.
    #[inline(always)]
    pub(crate) fn choose<P: Pack>(&self, registers: &[Lanes], shares: &[Lanes], points: P) -> (P, P) {
        let (mut chosen, mut gains) = (P::all(-1.0), P::all(1.0));
        for (transition, start) in shares.iter().enumerate() {
            let has_begun = P::of(start).le(points);
            chosen = chosen + P::all(1.0).when(has_begun);
            if let Some(&gain) = self.gains.get(transition) {
                gains = P::pick(has_begun, P::of(&registers[gain]), gains);
            }
        }
        (chosen, gains)
    }

    /// The lanes in which every gain is positive, even that of a jump which is disabled.
    #[inline(always)]
    pub(crate) fn all_gain<P: Pack>(&self, registers: &[Lanes]) -> Mask {
        let mut all = P::among(Mask::MAX);
        for &gain in &self.gains {
            all = all & P::of(&registers[gain]).is_positive();
        }
        P::mask(all)
    }

    #[inline(always)]
    pub(crate) fn fire<P: Pack>(&self, registers: &mut [Lanes], chosen: P) -> Result<()> {
        let mut are_within = P::among(Mask::MAX);
        for (variable, Moves { fixed, computed }) in &self.moves {
            let mut values = P::of(&registers[*variable]);
            for &(transition, step) in fixed {
                values = values + P::all(step).when(chosen.eq(P::all(transition)));
            }
            for &(transition, amount) in computed {
                values = values + P::of(&registers[amount]).when(chosen.eq(P::all(transition)));
            }
            are_within = are_within & values.abs().le(P::all(LIMIT));
            registers[*variable] = values.lanes();
        }
        if P::mask(are_within) == Mask::MAX { Ok(()) } else { self.check(registers, &chosen.lanes()) }
    }

    #[cold]
    fn check(&self, registers: &[Lanes], chosen: &Lanes) -> Result<()> {
        self.moves.iter().try_for_each(|&(variable, _)| {
            (0..LANES).try_for_each(|i| within_limit(registers[variable][i], chosen[i] as usize, variable).map(drop))
        })
    }
}
