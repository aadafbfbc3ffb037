//! A chain and the question asked of it, compiled to a machine: the rates, the jumps and the choice among them.

mod choice;
mod lockstep;

use serde::Deserialize;

use crate::control::{Error, Meter, Result, require};
use crate::machine::{Graph, Id, Machine, Op, Source};
use choice::{Choice, Outputs};
pub(crate) use lockstep::Lockstep;
use lockstep::Nodes;

/// What a single walker's step costs beside its update, in instructions, and what weighing it adds.
const STEP_COST: f64 = 150.0;
const WEIGHING_COST: f64 = 120.0;
/// Guided paths hardly leave a lockstep that costs less than this share, so only this much native code is worth making.
const SPARE_SHARE: f64 = 0.5;
const MOST_SPARE_CODE: usize = 2000;
/// The largest magnitude of a variable.
const LIMIT: f64 = i32::MAX as f64;

/// Everything is a node of `source`. Rates and rewards are NaN, never negative, where they are invalid.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Spec {
    #[serde(skip)]
    pub source: Source,
    pub initial: Vec<i32>,
    /// Zero where a transition is disabled.
    pub rates: Vec<Id>,
    /// For each transition, the variables it changes and by how much.
    pub jumps: Vec<Vec<(usize, Id)>>,
    /// The rates to sample from in place of the true ones.
    pub biased_rates: Option<Vec<Id>>,
    /// Another way to give them.
    #[serde(default)]
    pub steering: Option<Steering>,
    /// A path that reaches the target earns the prize, which is 1 or 0, and ends.
    pub target: Id,
    pub prize: f64,
    /// A path that enters this set ends.
    pub before: Id,
    /// Earned per unit of time.
    pub running: Id,
    /// Earned at the horizon.
    pub at_end: Id,
    /// The importance of the state.
    pub score: Id,
    /// Set for a time-reversed chain, to the exit rate of the forward one. The weight of a path then makes up for any
    /// difference from the sum of `rates`.
    pub forward_exit_rate: Option<Id>,
    /// Whether to do without native code.
    pub interpret: bool,
    /// Further nodes to keep up to date, which only a sampler reads.
    #[serde(default)]
    pub gauges: Vec<Id>,
}

/// How a guide changes the rates, with an entry for each transition.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Steering {
    /// The positive factors by which it multiplies them.
    pub gains: Vec<Id>,
    /// Whether the jump would end the path with nothing more to earn. Then it is never made.
    pub futile: Vec<Id>,
}

/// What a kind of dynamics needs of the machine beyond a [`Spec`].
#[derive(Default)]
pub struct Extension {
    /// Further nodes of the source to compute, in consecutive registers.
    pub outputs: Vec<Id>,
    /// Whether the dynamics only ever recompute everything. Then [`Chain::fire`] must not be called.
    pub always_refreshes: bool,
    /// Whether paths in lockstep need the outputs too.
    pub marches: bool,
}

/// The outputs that every chain has, in the order of their registers. The rates follow them.
#[derive(Clone, Copy)]
pub enum Output {
    Target,
    Before,
    Score,
    ExitRate,
    SampledExitRate,
    Running,
    AtEnd,
}

const OUTPUTS: usize = Output::AtEnd as usize + 1;

#[derive(Clone, Copy)]
struct Change {
    variable: usize,
    /// The register that holds the amount.
    amount: usize,
}

pub struct Chain {
    machine: Machine,
    initial: Vec<i32>,
    transitions: usize,
    choice: Choice,
    is_weighted: bool,
    prize: f64,
    /// `width` changes per transition, padded with zeros so that the loop over them is predictable.
    changes: Vec<Change>,
    width: usize,
    first_extra: usize,
    gauges: std::ops::Range<usize>,
    lockstep: Option<Lockstep>,
}

impl Chain {
    pub fn new(spec: &Spec, extension: &Extension, meter: &mut Meter) -> Result<Self> {
        let mut graph = Graph::new(&spec.source)?;
        let (rates, zero) = (graph.import_all(&spec.rates)?, graph.constant(0.0));
        let sampled = spec.biased_rates.as_ref().map_or(Ok(rates.clone()), |biased| graph.import_all(biased))?;
        require(spec.initial.len() == graph.variables() && graph.variables() > 0, "one initial value per variable")?;
        require(spec.jumps.len() == rates.len() && sampled.len() == rates.len(), "one jump and rate per transition")?;
        require(spec.jumps.iter().flatten().all(|&(variable, _)| variable < graph.variables()), "no such variable")?;
        let import = |jump: &Vec<(usize, Id)>| jump.iter().map(|&(x, id)| Ok((x, graph.import(id)?))).collect();
        let jumps: Vec<Vec<(usize, Id)>> = spec.jumps.iter().map(import).collect::<Result<_>>()?;
        let Steering { gains, futile } = spec.steering.clone().unwrap_or_default();
        let (gains, futile) = (graph.import_all(&gains)?, graph.import_all(&futile)?);
        require(spec.steering.is_none() || [gains.len(), futile.len()] == [rates.len(); 2], "one gain per transition")?;
        let mut unless_futile = |nodes: &[Id]| -> Vec<Id> {
            nodes.iter().zip(&futile).map(|(&node, &test)| graph.node(Op::Select, &[test, zero, node])).collect()
        };
        let (factors, useful) = (unless_futile(&gains), unless_futile(&rates));

        let mut outputs = Outputs { nodes: vec![zero; OUTPUTS], first: graph.first_output() };
        let first_rate = outputs.place(&rates);
        let choice = match spec.steering {
            Some(_) => Choice::by_factors(&mut graph, &rates, &factors, first_rate, &mut outputs),
            None => Choice::by_rates(&mut graph, &rates, &sampled, first_rate, &mut outputs),
        };
        let [total, sampled_total] = choice.totals;
        let total = spec.forward_exit_rate.map_or(Ok(total), |id| graph.import(id))?;
        let [target, before, score, running, at_end] =
            [spec.target, spec.before, spec.score, spec.running, spec.at_end].map(|id| graph.import(id));
        let mut common = [target?, before?, score?, total, sampled_total, running?, at_end?];
        outputs.nodes[..OUTPUTS].copy_from_slice(&common);
        let extras = graph.import_all(&extension.outputs)?;
        let first_extra = outputs.place(&extras);
        let first_gauge = outputs.place(&graph.import_all(&spec.gauges)?);
        let gauges = first_gauge..first_gauge + spec.gauges.len();
        let (changes, width) = padded_changes(&jumps, zero, &mut outputs);
        let firing = if extension.always_refreshes { &[] } else { &jumps[..] };
        let events: Vec<Vec<usize>> = firing.iter().map(|jump| jump.iter().map(|&(x, _)| x).collect()).collect();
        let machine = Machine::new(&graph, &outputs.nodes, &events, meter)?;

        let is_weighted = sampled != rates || total != sampled_total;
        // Lockstep adds the sampled rates up itself.
        common[Output::SampledExitRate as usize] = zero;
        common[Output::ExitRate as usize] = if gains.is_empty() { zero } else { graph.sum(&rates) };
        let allowed = if gains.is_empty() { &rates } else { &useful };
        let extras = if extension.marches { &extras[..] } else { &[] };
        let nodes = Nodes { outputs: common, rates: allowed, gains: &gains, jumps: &jumps, extras };
        let is_plain = !is_weighted && !machine.has_slices();
        let can_march = if gains.is_empty() { is_plain } else { is_weighted && spec.forward_exit_rate.is_none() };
        let lockstep = (can_march && !extension.always_refreshes).then(|| Lockstep::new(&mut graph, nodes)).flatten();
        let (initial, transitions, prize) = (spec.initial.clone(), rates.len(), spec.prize);
        let mut chain = Self {
            machine,
            initial,
            transitions,
            choice,
            is_weighted,
            prize,
            changes,
            width,
            first_extra,
            gauges,
            lockstep,
        };
        let marching = chain.lockstep.as_ref().filter(|_| is_weighted).map(|lockstep| lockstep.costs().iter().sum());
        let is_spare = marching.is_some_and(|cost: f64| cost < SPARE_SHARE * chain.single_cost());
        chain.machine.compile(
            if spec.interpret {
                0
            } else if is_spare {
                MOST_SPARE_CODE
            } else {
                usize::MAX
            },
            meter,
        )?;
        Ok(chain)
    }

    /// Roughly what a single walker's step costs, in instructions.
    pub fn single_cost(&self) -> f64 {
        STEP_COST + if self.is_weighted { WEIGHING_COST } else { 0.0 } + self.machine.cost() as f64
    }

    pub(crate) fn lockstep(&self) -> Option<&Lockstep> {
        self.lockstep.as_ref()
    }

    pub fn machine(&self) -> &Machine {
        &self.machine
    }

    pub fn initial(&self) -> &[i32] {
        &self.initial
    }

    /// The register of the first of the extension's outputs.
    pub fn first_extra(&self) -> usize {
        self.first_extra
    }

    /// Whether a jump changes the weight of a path.
    pub fn is_weighted(&self) -> bool {
        self.is_weighted
    }

    /// What a path earns on reaching the target.
    pub fn prize(&self) -> f64 {
        self.prize
    }

    #[inline]
    pub fn get(&self, registers: &[f64], output: Output) -> f64 {
        registers[self.register(output)]
    }

    #[inline]
    pub fn register(&self, output: Output) -> usize {
        self.machine.first_output() + output as usize
    }

    #[inline]
    pub fn holds(&self, registers: &[f64], output: Output) -> bool {
        self.get(registers, output) != 0.0
    }

    /// The exit rate, the sampled exit rate and the two rewards, once they are known to be finite.
    #[inline]
    pub fn flows(&self, registers: &[f64]) -> Result<[f64; 4]> {
        let flows = &registers[self.machine.first_output() + Output::ExitRate as usize..][..4];
        let [a, b, c, d] = std::array::from_fn(|i| flows[i]);
        if (a + b) + (c + d) < f64::INFINITY { Ok([a, b, c, d]) } else { Err(self.invalid(registers)) }
    }

    #[cold]
    pub fn invalid(&self, registers: &[f64]) -> Error {
        Error::Invalid { state: self.state(registers) }
    }

    pub fn state(&self, registers: &[f64]) -> Vec<i32> {
        registers[..self.machine.variables()].iter().map(|&x| x as i32).collect()
    }

    #[inline]
    pub fn rates<'a>(&self, registers: &'a [f64]) -> &'a [f64] {
        &registers[self.machine.first_output() + OUTPUTS..][..self.transitions]
    }

    pub fn gauges<'a>(&self, registers: &'a [f64]) -> &'a [f64] {
        &registers[self.gauges.clone()]
    }

    #[inline]
    pub fn sampled_rate(&self, registers: &[f64], transition: usize) -> f64 {
        self.choice.sampled_rate(registers, transition, self.rates(registers)[transition])
    }

    /// The transition in whose share of the sampled exit rate `uniform` falls. It never has rate zero.
    #[inline(always)]
    pub fn choose(&self, registers: &[f64], uniform: f64) -> usize {
        self.choice.find(registers, uniform * self.get(registers, Output::SampledExitRate))
    }

    /// Makes a jump, and brings the outputs up to date.
    #[inline(always)]
    pub fn fire(&self, registers: &mut [f64], transition: usize) -> Result<()> {
        self.change(registers, transition)?;
        self.machine.update(transition, registers);
        Ok(())
    }

    /// Makes a jump, and leaves the outputs as they were.
    #[inline(always)]
    pub(crate) fn change(&self, registers: &mut [f64], transition: usize) -> Result<()> {
        for &Change { variable, amount } in self.changes_of(transition) {
            registers[variable] = within_limit(registers[variable] + registers[amount], transition, variable)?;
        }
        Ok(())
    }

    /// Applies to `state` the jump that a transition would make from `registers`.
    #[inline]
    pub fn shift(&self, registers: &[f64], transition: usize, state: &mut [i32]) -> Result<()> {
        for &Change { variable, amount } in self.changes_of(transition) {
            state[variable] =
                within_limit(f64::from(state[variable]) + registers[amount], transition, variable)? as i32;
        }
        Ok(())
    }

    #[inline]
    fn changes_of(&self, transition: usize) -> &[Change] {
        &self.changes[transition * self.width..][..self.width]
    }
}

#[inline]
fn within_limit(value: f64, transition: usize, variable: usize) -> Result<f64> {
    if value.abs() <= LIMIT { Ok(value) } else { Err(Error::Overflow { transition, variable }) }
}

/// Returns the same number of changes for each transition, and that number.
fn padded_changes(jumps: &[Vec<(usize, Id)>], zero: Id, outputs: &mut Outputs) -> (Vec<Change>, usize) {
    let width = jumps.iter().map(Vec::len).max().unwrap_or(0);
    let mut amounts = std::collections::HashMap::new();
    let slots = jumps.iter().flat_map(|jump| (0..width).map(|slot| jump.get(slot).copied().unwrap_or((0, zero))));
    let change =
        |(variable, id)| Change { variable, amount: *amounts.entry(id).or_insert_with(|| outputs.place(&[id])) };
    (slots.map(change).collect(), width)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::fixtures::constant_rates;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(32))]

        #[test]
        fn the_tree_chooses_as_a_linear_scan_does(rates in prop::collection::vec(0..4u8, 0..150)) {
            let rates: Vec<f64> = rates.into_iter().chain([1, 0]).map(f64::from).collect();
            let chain = constant_rates(&rates);
            let registers = chain.machine().registers(&[0], 0.0);
            let shares: Vec<usize> = (0..rates.len()).flat_map(|k| std::iter::repeat_n(k, rates[k] as usize)).collect();
            for (unit, &expected) in shares.iter().enumerate() {
                prop_assert_eq!(chain.choose(&registers, (unit as f64 + 0.5) / shares.len() as f64), expected);
            }
            prop_assert_eq!(chain.choose(&registers, 0.0), shares[0]);
            prop_assert_eq!(chain.choose(&registers, 1f64.next_down()), rates.len() - 2);
        }
    }
}
