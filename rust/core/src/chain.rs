//! A chain and the question asked of it, compiled to a machine: the rates, the jumps and the choice among them.

use serde::Deserialize;

use crate::control::{Error, Meter, Result, require};
use crate::machine::{Graph, Id, LANES, Lanes, Machine, Op, Source, lanes};

/// Children per node of the tree of partial sums from which a transition is chosen.
const FAN: usize = 8;
const MOST_LANE_WORK: usize = 250;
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
}

/// What a kind of dynamics needs of the machine beyond a [`Spec`].
#[derive(Default)]
pub struct Extension {
    /// Further nodes of the source to compute, in consecutive registers.
    pub outputs: Vec<Id>,
    /// Whether the dynamics only ever recompute everything. Then [`Chain::fire`] must not be called.
    pub always_refreshes: bool,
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
    sampled_rates: usize,
    is_weighted: bool,
    prize: f64,
    /// The first register of each level of partial sums, from the root down. A node is a zero and `FAN` running sums.
    levels: Vec<usize>,
    /// `width` changes per transition, padded with zeros so that the loop over them is predictable.
    changes: Vec<Change>,
    width: usize,
    /// The register of the padding's amount.
    zero: usize,
    first_extra: usize,
}

impl Chain {
    pub fn new(spec: &Spec, extension: &Extension, meter: &mut Meter) -> Result<Self> {
        let mut graph = Graph::new(&spec.source)?;
        let rates = graph.import_all(&spec.rates)?;
        let sampled = spec.biased_rates.as_ref().map_or(Ok(rates.clone()), |biased| graph.import_all(biased))?;
        require(spec.initial.len() == graph.variables() && graph.variables() > 0, "one initial value per variable")?;
        require(spec.jumps.len() == rates.len() && sampled.len() == rates.len(), "one jump and rate per transition")?;
        require(spec.jumps.iter().flatten().all(|&(variable, _)| variable < graph.variables()), "no such variable")?;

        let (tree, sampled_total) = partial_sums(&mut graph, &sampled);
        let total = match spec.forward_exit_rate {
            Some(id) => graph.import(id)?,
            None if sampled == rates => sampled_total,
            None => graph.sum(&rates),
        };
        let mut outputs = graph.import_all(&[spec.target, spec.before, spec.score])?;
        outputs.extend([total, sampled_total, graph.import(spec.running)?, graph.import(spec.at_end)?]);
        let first = graph.first_output();
        let mut place = |nodes: &[Id]| {
            outputs.extend(nodes);
            first + outputs.len() - nodes.len()
        };
        let true_rates = place(&rates);
        let sampled_rates = if sampled == rates { true_rates } else { place(&sampled) };
        let levels = tree.iter().rev().map(|level| place(level)).collect();
        let first_extra = place(&graph.import_all(&extension.outputs)?);

        let width = spec.jumps.iter().map(Vec::len).max().unwrap_or(0);
        let zero = graph.constant(0.0);
        let mut amounts = std::collections::HashMap::from([(zero, place(&[zero]))]);
        let mut changes = Vec::new();
        for jump in &spec.jumps {
            for slot in 0..width {
                let (variable, node) =
                    jump.get(slot).map_or(Ok((0, zero)), |&(x, id)| graph.import(id).map(|id| (x, id)))?;
                changes.push(Change { variable, amount: *amounts.entry(node).or_insert_with(|| place(&[node])) });
            }
        }

        let jumps = if extension.always_refreshes { &[] } else { &spec.jumps[..] };
        let events: Vec<Vec<usize>> = jumps.iter().map(|jump| jump.iter().map(|&(x, _)| x).collect()).collect();
        let machine = Machine::new(&graph, &outputs, &events, !spec.interpret, meter)?;
        Ok(Self {
            machine,
            initial: spec.initial.clone(),
            transitions: rates.len(),
            sampled_rates,
            is_weighted: sampled != rates || total != sampled_total,
            prize: spec.prize,
            levels,
            changes,
            width,
            zero: amounts[&zero],
            first_extra,
        })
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

    #[inline]
    pub fn sampled_rate(&self, registers: &[f64], transition: usize) -> f64 {
        registers[self.sampled_rates + transition]
    }

    /// The transition in whose share of the sampled exit rate `uniform` falls. It never has rate zero.
    #[inline(always)]
    pub fn choose(&self, registers: &[f64], uniform: f64) -> usize {
        let mut point = uniform * self.get(registers, Output::SampledExitRate);
        let mut index = 0;
        for (depth, &level) in self.levels.iter().enumerate() {
            let sums = &registers[level + index * (FAN + 1)..][..=FAN];
            if depth > 0 {
                // Rounding must not carry the point past the end of its node.
                point = point.min(sums[FAN].next_down());
            }
            let mut child = 4 * usize::from(sums[4] <= point);
            child += 2 * usize::from(sums[child + 2] <= point);
            child += usize::from(sums[child + 1] <= point);
            point -= sums[child];
            index = index * FAN + child;
        }
        index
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

    /// Whether recomputing everything for many walkers at once is faster than updating one.
    pub fn suits_lanes(&self) -> bool {
        !self.is_weighted
            && !self.machine.has_tables()
            && self.machine.instructions() + self.changes.len() <= MOST_LANE_WORK
    }

    /// In each lane, makes the jump in whose share of the exit rate its point falls. A negative point makes none.
    #[inline(always)]
    pub fn fire_lanes(&self, registers: &mut [Lanes], points: &Lanes) -> Result<()> {
        // The last enabled transition whose share begins at or below the point: right however the sums round.
        let (mut chosen, mut sum) = (lanes(|_| -1.0), lanes(|_| 0.0));
        for (transition, rate) in registers[self.sampled_rates..][..self.transitions].iter().enumerate() {
            chosen = lanes(|i| if (rate[i] > 0.0) & (sum[i] <= points[i]) { transition as f64 } else { chosen[i] });
            sum = lanes(|i| sum[i] + rate[i]);
        }
        for transition in 0..self.transitions {
            for &Change { variable, amount } in
                self.changes_of(transition).iter().filter(|change| change.amount != self.zero)
            {
                let (values, amounts) = (&registers[variable], &registers[amount]);
                registers[variable] =
                    lanes(|i| values[i] + if chosen[i] == transition as f64 { amounts[i] } else { 0.0 });
            }
        }
        for (variable, values) in registers[..self.initial.len()].iter().enumerate() {
            if !values.iter().fold(true, |all, value| all & (value.abs() <= LIMIT)) {
                (0..LANES).try_for_each(|i| within_limit(values[i], chosen[i] as usize, variable).map(drop))?;
            }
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

/// The levels of the tree over `rates`, from the leaves up, and its total.
fn partial_sums(graph: &mut Graph, rates: &[Id]) -> (Vec<Vec<Id>>, Id) {
    let zero = graph.constant(0.0);
    let mut levels = Vec::new();
    let mut totals = if rates.is_empty() { vec![zero] } else { rates.to_vec() };
    while levels.is_empty() || totals.len() > 1 {
        let mut level = Vec::new();
        for group in totals.chunks(FAN) {
            level.push(zero);
            for child in 0..FAN {
                let sum = graph.node(Op::Add, &[level[level.len() - 1], group.get(child).copied().unwrap_or(zero)]);
                level.push(sum);
            }
        }
        totals = level.chunks(FAN + 1).map(|node| node[FAN]).collect();
        levels.push(level);
    }
    (levels, totals[0])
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
