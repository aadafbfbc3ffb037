//! Expression graphs, simplified as they are built.

use std::sync::Arc;

use hashbrown::HashMap;
use serde::Deserialize;

use super::CLOCK_REGISTERS;
use super::circuit::{self, Circuit};
use crate::control::{Result, require};

/// Conditions are the numbers 0 and 1.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Op {
    Const,
    Variable,
    Parameter,
    /// The time left until the horizon.
    Time,
    /// Which of the source's slices of time that is in.
    Slice,
    /// The value of the source's circuit or, with an immediate of k + 1, its value after jump k.
    Circuit,
    /// The entry of the source's tables at the operand.
    Lookup,
    Copy,
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Min,
    Max,
    Exp,
    Log,
    Sqrt,
    Floor,
    Abs,
    Lt,
    Le,
    Eq,
    And,
    Or,
    Not,
    Select,
    /// The operand if it is non-negative, and NaN otherwise.
    Checked,
}

impl Op {
    pub fn arity(self) -> usize {
        match self {
            Self::Const | Self::Variable | Self::Parameter | Self::Time | Self::Slice | Self::Circuit => 0,
            Self::Copy
            | Self::Lookup
            | Self::Exp
            | Self::Log
            | Self::Sqrt
            | Self::Floor
            | Self::Abs
            | Self::Not
            | Self::Checked => 1,
            Self::Select => 3,
            _ => 2,
        }
    }

    #[inline(always)]
    pub fn apply(self, a: f64, b: f64, c: f64) -> f64 {
        let pick = |condition: bool, yes: f64, no: f64| if condition { yes } else { no };
        match self {
            Self::Const | Self::Variable | Self::Parameter | Self::Time | Self::Slice => a,
            Self::Circuit | Self::Lookup | Self::Copy => a,
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            Self::Min => pick(a < b || a.is_nan(), a, b),
            Self::Max => pick(a > b || a.is_nan(), a, b),
            Self::Exp => a.exp(),
            Self::Log => a.ln(),
            Self::Sqrt => a.sqrt(),
            Self::Floor => a.floor(),
            Self::Abs => a.abs(),
            Self::Lt => f64::from(a < b),
            Self::Le => f64::from(a <= b),
            Self::Eq => f64::from(a == b),
            Self::And => f64::from((a != 0.0) & (b != 0.0)),
            Self::Or => f64::from((a != 0.0) | (b != 0.0)),
            Self::Not => f64::from(a == 0.0),
            Self::Select => pick(a != 0.0, b, c),
            Self::Checked => pick(a >= 0.0, a, f64::NAN),
        }
    }
}

/// An index into a graph's nodes.
pub type Id = u32;

/// A graph as the compiler hands it over: (operation, immediate, operands), operands before their users.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Source {
    pub nodes: Vec<(Op, f64, Id, Id, Id)>,
    pub parameters: Vec<f64>,
    /// For each variable, whether it can never be negative.
    pub non_negative: Vec<bool>,
    /// Increasing times left. Slice `i` lies above entry `i`, and the first entry is 0.
    #[serde(default)]
    pub slices: Vec<f64>,
    /// Too large to go through the deserialiser.
    #[serde(skip)]
    pub tables: Arc<[f64]>,
    #[serde(default)]
    pub circuit: Option<circuit::Spec>,
}

impl Source {
    /// Makes its nodes those of some `rows` that the outputs need, and returns what has become of the outputs.
    pub fn take_needed(&mut self, ops: &[Op], rows: &[[f64; 5]], outputs: &[Id]) -> Result<Vec<Id>> {
        const UNSEEN: Id = Id::MAX;
        let (mut places, mut needed) = (vec![UNSEEN; rows.len()], Vec::new());
        let mut pending: Vec<usize> = outputs.iter().map(|&id| id as usize).collect();
        while let Some(id) = pending.pop() {
            require(rows.get(id).is_some_and(|row| (row[0] as usize) < ops.len()), "no such node")?;
            if std::mem::replace(&mut places[id], 0) == UNSEEN {
                needed.push(id);
                pending.extend(rows[id][2..][..ops[rows[id][0] as usize].arity()].iter().map(|&from| from as usize));
            }
        }
        needed.sort_unstable();
        needed.iter().zip(0..).for_each(|(&id, place)| places[id] = place);
        let place = |from: f64| places.get(from as usize).copied().unwrap_or(UNSEEN);
        let node = |[op, immediate, a, b, c]: [f64; 5]| (ops[op as usize], immediate, place(a), place(b), place(c));
        self.nodes = needed.into_iter().map(|id| node(rows[id])).collect();
        Ok(outputs.iter().map(|&id| places[id as usize]).collect())
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub op: Op,
    pub immediate: f64,
    operands: [Id; 3],
    /// Never below zero (it may be NaN), so that a check of its sign can be dropped.
    non_negative: bool,
}

impl Node {
    pub fn operands(&self) -> &[Id] {
        &self.operands[..self.op.arity()]
    }
}

/// A graph with its parameters bound, its constants folded and equal nodes shared.
#[derive(Debug)]
pub struct Graph {
    nodes: Vec<Node>,
    known: HashMap<(Op, u64, [Id; 3]), Id>,
    imported: Vec<Id>,
    variables: usize,
    pub(super) slices: Vec<f64>,
    pub(super) tables: Arc<[f64]>,
    pub(super) circuit: Option<Arc<Circuit>>,
}

impl Graph {
    pub fn new(source: &Source) -> Result<Self> {
        let variables = source.non_negative.len();
        let (slices, tables) = (source.slices.clone(), Arc::clone(&source.tables));
        require(slices.is_sorted() && slices.first().is_none_or(|&first| first == 0.0), "slices must increase from 0")?;
        let circuit = source.circuit.as_ref().map(|spec| Circuit::new(spec, variables, slices.len()).map(Arc::new));
        let circuit = circuit.transpose()?;
        let mut graph =
            Self { slices, tables, circuit, nodes: Vec::new(), known: HashMap::new(), imported: Vec::new(), variables };
        for &(op, immediate, a, b, c) in &source.nodes {
            let index = immediate as usize;
            let id = match op {
                Op::Const => graph.constant(immediate),
                Op::Parameter => {
                    require(index < source.parameters.len(), "no such parameter")?;
                    graph.constant(source.parameters[index])
                }
                Op::Variable => {
                    require(index < variables, "no such variable")?;
                    graph.intern(op, immediate, [0; 3], source.non_negative[index])
                }
                Op::Time | Op::Slice => graph.intern(op, 0.0, [0; 3], true),
                Op::Circuit => {
                    require(graph.circuit.as_ref().is_some_and(|it| index < it.outputs()), "no such jump")?;
                    graph.intern(op, index as f64, [0; 3], false)
                }
                _ => {
                    require(op != Op::Lookup || !source.tables.is_empty(), "no table to look up")?;
                    let operands = graph.import_all(&[a, b, c][..op.arity()])?;
                    graph.node(op, &operands)
                }
            };
            graph.imported.push(id);
        }
        Ok(graph)
    }

    /// What became of a node of the source.
    pub fn import(&self, id: Id) -> Result<Id> {
        require((id as usize) < self.imported.len(), "no such node")?;
        Ok(self.imported[id as usize])
    }

    pub fn import_all(&self, ids: &[Id]) -> Result<Vec<Id>> {
        ids.iter().map(|&id| self.import(id)).collect()
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// For each node, whether one of `outputs` depends on it.
    pub fn needed(&self, outputs: &[Id]) -> Vec<bool> {
        let mut needed = vec![false; self.nodes.len()];
        outputs.iter().for_each(|&id| needed[id as usize] = true);
        for (id, node) in self.nodes.iter().enumerate().rev() {
            if needed[id] {
                node.operands().iter().for_each(|&operand| needed[operand as usize] = true);
            }
        }
        needed
    }

    pub fn variables(&self) -> usize {
        self.variables
    }

    /// The register of a machine's first output.
    pub fn first_output(&self) -> usize {
        self.variables + CLOCK_REGISTERS + self.circuit.as_ref().map_or(0, |circuit| circuit.outputs())
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.intern(Op::Const, value, [0; 3], value >= 0.0)
    }

    /// The value of a node that does not depend on the state.
    pub fn value(&self, id: Id) -> Option<f64> {
        let node = self.nodes[id as usize];
        (node.op == Op::Const).then_some(node.immediate)
    }

    pub fn node(&mut self, op: Op, operands: &[Id]) -> Id {
        let ids: [Id; 3] = std::array::from_fn(|i| operands.get(i).copied().unwrap_or(operands[0]));
        let [a, b, c] = ids;
        let signs = ids.map(|id| self.nodes[id as usize].non_negative);
        match (op, ids.map(|id| self.value(id))) {
            (Op::Lookup, _) => {}
            (_, [Some(x), Some(y), Some(z)]) => return self.constant(op.apply(x, y, z)),
            (Op::Select, [Some(x), ..]) => return if x != 0.0 { b } else { c },
            (Op::Add | Op::Sub | Op::Or, [_, Some(0.0), _]) | (Op::Mul | Op::Div | Op::And, [_, Some(1.0), _]) => {
                return a;
            }
            (Op::Add | Op::Or, [Some(0.0), ..]) | (Op::Mul | Op::And, [Some(1.0), ..]) => return b,
            (Op::And, [Some(0.0), ..] | [_, Some(0.0), _]) => return self.constant(0.0),
            (Op::Checked, _) if signs[0] => return a,
            _ => {}
        }
        let non_negative = match op {
            Op::Add | Op::Mul | Op::Min => signs[0] && signs[1],
            Op::Max => signs[0] || signs[1],
            Op::Floor | Op::Copy => signs[0],
            Op::Select => signs[1] && signs[2],
            Op::Lookup | Op::Sub | Op::Log | Op::Div | Op::Pow => false,
            _ => true,
        };
        self.intern(op, 0.0, ids, non_negative)
    }

    /// The sum of `terms` as a balanced tree, so that a change in one of them recomputes few nodes.
    pub fn sum(&mut self, terms: &[Id]) -> Id {
        match terms {
            [] => self.constant(0.0),
            [term] => *term,
            _ => {
                let (left, right) = terms.split_at(terms.len() / 2);
                let halves = [self.sum(left), self.sum(right)];
                self.node(Op::Add, &halves)
            }
        }
    }

    fn intern(&mut self, op: Op, immediate: f64, operands: [Id; 3], non_negative: bool) -> Id {
        *self.known.entry((op, immediate.to_bits(), operands)).or_insert_with(|| {
            self.nodes.push(Node { op, immediate, operands, non_negative });
            (self.nodes.len() - 1) as Id
        })
    }
}
