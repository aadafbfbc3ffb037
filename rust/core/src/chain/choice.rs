//! The choice of a transition, from partial sums that the machine keeps up to date.

use std::collections::HashMap;

use crate::machine::{Graph, Id, Op};

/// Children per node of a tree.
const FAN: usize = 8;
/// Groups pay if they have at least this many transitions on average.
const LEAST_GROUP: usize = 8;

/// The nodes that a machine is to compute, in consecutive registers.
pub(super) struct Outputs {
    pub nodes: Vec<Id>,
    pub first: usize,
}

impl Outputs {
    /// Returns the register of the first.
    pub fn place(&mut self, nodes: &[Id]) -> usize {
        self.nodes.extend(nodes);
        self.first + self.nodes.len() - nodes.len()
    }
}

/// The first register of each level of partial sums, from the root down. A node is a zero and `FAN` running sums.
struct Tree(Vec<usize>);

impl Tree {
    /// Returns the tree over some rates, and the node of its total.
    fn new(graph: &mut Graph, rates: &[Id], outputs: &mut Outputs) -> (Self, Id) {
        let zero = graph.constant(0.0);
        let mut levels = Vec::new();
        let mut totals = if rates.is_empty() { vec![zero] } else { rates.to_vec() };
        while levels.is_empty() || totals.len() > 1 {
            let mut level = Vec::new();
            for group in totals.chunks(FAN) {
                level.push(zero);
                for child in 0..FAN {
                    let term = group.get(child).copied().unwrap_or(zero);
                    level.push(graph.node(Op::Add, &[level[level.len() - 1], term]));
                }
            }
            totals = level.chunks(FAN + 1).map(|node| node[FAN]).collect();
            levels.insert(0, outputs.place(&level));
        }
        (Self(levels), totals[0])
    }

    /// The leaf in whose share a point falls, and how far into it. Unless the point `is_rounded`, it is below the total.
    #[inline(always)]
    fn find(&self, registers: &[f64], mut point: f64, is_rounded: bool) -> (usize, f64) {
        let mut index = 0;
        for (depth, &level) in self.0.iter().enumerate() {
            let sums = &registers[level + index * (FAN + 1)..][..=FAN];
            if depth > 0 || is_rounded {
                point = point.min(sums[FAN].next_down());
            }
            let mut child = 4 * usize::from(sums[4] <= point);
            child += 2 * usize::from(sums[child + 2] <= point);
            child += usize::from(sums[child + 1] <= point);
            point -= sums[child];
            index = index * FAN + child;
        }
        (index, point)
    }
}

/// Transitions whose rates are all multiplied by one factor. When that changes, their own sums do not.
struct Group {
    tree: Tree,
    members: Vec<usize>,
    factor: usize,
}

pub(super) struct Choice {
    /// Over the groups, or else over the transitions.
    tree: Tree,
    groups: Vec<Group>,
    /// For each transition, the register of its group's factor, or else of its sampled rate.
    places: Vec<usize>,
    /// The nodes of the true exit rate and of the sampled one.
    pub totals: [Id; 2],
}

impl Choice {
    /// `first_rate` is the register of the first of the true rates.
    pub fn by_rates(graph: &mut Graph, rates: &[Id], sampled: &[Id], first_rate: usize, outputs: &mut Outputs) -> Self {
        let first = if sampled == rates { first_rate } else { outputs.place(sampled) };
        let (tree, total) = Tree::new(graph, sampled, outputs);
        let totals = [if sampled == rates { total } else { graph.sum(rates) }, total];
        Self { tree, groups: Vec::new(), places: (first..first + rates.len()).collect(), totals }
    }

    /// The sampled rates are the true ones times these factors, of which many may be the same.
    pub fn by_factors(
        graph: &mut Graph,
        rates: &[Id],
        factors: &[Id],
        first_rate: usize,
        outputs: &mut Outputs,
    ) -> Self {
        let (mut known, mut sets) = (HashMap::new(), Vec::<Vec<usize>>::new());
        for (transition, factor) in factors.iter().enumerate() {
            let set = *known.entry(factor).or_insert(sets.len());
            sets.resize(known.len(), Vec::new());
            sets[set].push(transition);
        }
        if sets.is_empty() || sets.len() * LEAST_GROUP > rates.len() {
            let sampled: Vec<Id> = rates.iter().zip(factors).map(|(&rate, &by)| scaled(graph, rate, by)).collect();
            return Self::by_rates(graph, rates, &sampled, first_rate, outputs);
        }
        let (mut groups, mut places, mut totals, mut sampled) =
            (Vec::new(), vec![0; rates.len()], Vec::new(), Vec::new());
        for members in sets {
            let (tree, total) = Tree::new(graph, &members.iter().map(|&k| rates[k]).collect::<Vec<_>>(), outputs);
            let factor = outputs.place(&[factors[members[0]]]);
            members.iter().for_each(|&k| places[k] = factor);
            totals.push(total);
            sampled.push(scaled(graph, total, factors[members[0]]));
            groups.push(Group { tree, members, factor });
        }
        let (tree, total) = Tree::new(graph, &sampled, outputs);
        Self { tree, groups, places, totals: [graph.sum(&totals), total] }
    }

    /// The transition in whose share a point below the sampled exit rate falls.
    #[inline(always)]
    pub fn find(&self, registers: &[f64], point: f64) -> usize {
        let (index, rest) = self.tree.find(registers, point, false);
        let Some(group) = self.groups.get(index) else { return index };
        group.members[group.tree.find(registers, rest / registers[group.factor], true).0]
    }

    #[inline(always)]
    pub fn sampled_rate(&self, registers: &[f64], transition: usize, rate: f64) -> f64 {
        let entry = registers[self.places[transition]];
        if self.groups.is_empty() { entry } else { entry * rate }
    }
}

/// A rate times a factor, which need not be a number where the rate is zero.
fn scaled(graph: &mut Graph, rate: Id, factor: Id) -> Id {
    let zero = graph.constant(0.0);
    let operands = [graph.node(Op::Lt, &[zero, rate]), graph.node(Op::Mul, &[rate, factor]), zero];
    graph.node(Op::Select, &operands)
}
