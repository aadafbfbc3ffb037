//! An expression of independent parts as a decision diagram: a branch for each outcome of a part, a number at each leaf.
//!
//! The libraries for decision diagrams have two branches at a node, where a part here may have hundreds of outcomes.

use hashbrown::{HashMap, HashTable};
use serde::Deserialize;
use std::hash::BuildHasher;

use crate::control::{Error, Meter, Result, require};
use crate::machine::{Id, Op};

/// The level of a leaf, below all parts.
const LEAF: u32 = u32::MAX;
/// `apply` recurses once for each level, on a thread's stack of 2 MB.
const MOST_LEVELS: u32 = 4000;

/// One line of an expression. It may refer to earlier lines, and the last is the whole.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Line {
    /// A level, and the value for each outcome of the part at that level.
    Part(u32, Vec<f64>),
    Operation(Op, Vec<usize>),
}

/// A node's level and children, or for a leaf no children and its value. Each node follows its children.
pub type Row = (u32, Vec<Id>, f64);

/// The nodes that the last line needs.
pub fn diagram(lines: &[Line], meter: &mut Meter) -> Result<Vec<Row>> {
    let (mut diagram, mut nodes) = (Diagram::default(), Vec::new());
    for line in lines {
        let node = match line {
            Line::Part(level, _) if *level >= MOST_LEVELS => return Err(Error::TooLarge),
            Line::Part(level, values) => {
                require(!values.is_empty(), "a part has no outcome")?;
                let leaves: Vec<Id> = values.iter().map(|&value| diagram.leaf(value)).collect();
                diagram.branch(*level, &leaves)
            }
            Line::Operation(op, operands) => {
                let is_valid = operands.len() == op.arity() && operands.iter().all(|&line| line < nodes.len());
                require(is_valid && op.arity() > 0, "no such operands")?;
                diagram.apply(*op, [0, 1, 2].map(|place| nodes[operands[place.min(operands.len() - 1)]]), meter)?
            }
        };
        nodes.push(node);
    }
    Ok(nodes.last().map_or_else(Vec::new, |&root| diagram.rows(root)))
}

struct Node {
    level: u32,
    /// Where its children are in the list of all.
    span: std::ops::Range<u32>,
    value: f64,
}

#[derive(Default)]
struct Diagram {
    nodes: Vec<Node>,
    children: Vec<Id>,
    leaves: HashMap<u64, Id>,
    branches: HashTable<Id>,
    results: HashMap<(Op, [Id; 3]), Id>,
    /// The children of the branches that are being made.
    pending: Vec<Id>,
}

impl Diagram {
    fn leaf(&mut self, value: f64) -> Id {
        *self.leaves.entry(value.to_bits()).or_insert_with(|| {
            self.nodes.push(Node { level: LEAF, span: 0..0, value });
            self.nodes.len() as Id - 1
        })
    }

    fn branch(&mut self, level: u32, children: &[Id]) -> Id {
        if children.iter().all(|&child| child == children[0]) {
            return children[0];
        }
        let (nodes, all, hasher) = (&self.nodes, &self.children, self.leaves.hasher());
        let key = |&id: &Id| (nodes[id as usize].level, children_of(&nodes[id as usize], all));
        let (hash, new) = (hasher.hash_one((level, children)), nodes.len() as Id);
        let entry = self.branches.entry(hash, |id| key(id) == (level, children), |id| hasher.hash_one(key(id)));
        let id = *entry.or_insert(new).get();
        if id == new {
            let first = self.children.len() as u32;
            self.children.extend(children);
            self.nodes.push(Node { level, span: first..self.children.len() as u32, value: f64::NAN });
        }
        id
    }

    fn value(&self, id: Id) -> Option<f64> {
        let node = &self.nodes[id as usize];
        (node.level == LEAF).then_some(node.value)
    }

    /// The result, where one operand settles it or is it.
    fn evident(&self, op: Op, [a, b, c]: [Id; 3]) -> Option<Id> {
        let deciding = match op {
            Op::Select => return self.value(a).map(|test| if test == 0.0 { c } else { b }),
            Op::And | Op::Or if a == b => return Some(a),
            Op::And => 0.0,
            Op::Or => 1.0,
            _ => return None,
        };
        [(a, b), (b, a)]
            .into_iter()
            .find_map(|(one, other)| Some(if self.value(one)? == deciding { one } else { other }))
    }

    /// An operation with fewer operands has its last repeated.
    fn apply(&mut self, op: Op, operands: [Id; 3], meter: &mut Meter) -> Result<Id> {
        if let Some(found) = self.evident(op, operands).or_else(|| self.results.get(&(op, operands)).copied()) {
            return Ok(found);
        }
        let [a, b, c] = operands.map(|id| &self.nodes[id as usize]);
        let top = [b, c].into_iter().fold(a, |top, node| if node.level < top.level { node } else { top });
        let (level, width, first) = (top.level, top.span.len(), self.pending.len());
        if level == LEAF {
            let value = op.apply(a.value, b.value, c.value);
            return Ok(self.leaf(value));
        }
        require([a, b, c].iter().all(|node| node.level > level || node.span.len() == width), "unlike outcomes")?;
        meter.spend(width as u64)?;
        for outcome in 0..width {
            let below = operands.map(|id| {
                let node = &self.nodes[id as usize];
                if node.level == level { children_of(node, &self.children)[outcome] } else { id }
            });
            let child = self.apply(op, below, meter)?;
            self.pending.push(child);
        }
        let pending = std::mem::take(&mut self.pending);
        let found = self.branch(level, &pending[first..]);
        self.pending = pending;
        self.pending.truncate(first);
        self.results.insert((op, operands), found);
        Ok(found)
    }

    fn rows(&self, root: Id) -> Vec<Row> {
        let nodes = &self.nodes[..=root as usize];
        let mut is_needed = vec![false; nodes.len()];
        is_needed[root as usize] = true;
        for (id, node) in nodes.iter().enumerate().rev() {
            if is_needed[id] {
                children_of(node, &self.children).iter().for_each(|&child| is_needed[child as usize] = true);
            }
        }
        let (mut places, mut rows) = (vec![0; nodes.len()], Vec::new());
        for (id, node) in nodes.iter().enumerate().filter(|&(id, _)| is_needed[id]) {
            places[id] = rows.len() as Id;
            let children = children_of(node, &self.children).iter().map(|&child| places[child as usize]);
            rows.push((node.level, children.collect(), node.value));
        }
        rows
    }
}

fn children_of<'a>(node: &Node, all: &'a [Id]) -> &'a [Id] {
    &all[node.span.start as usize..node.span.end as usize]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Stop;

    #[test]
    fn a_part_that_cannot_matter_is_left_out() {
        let (a, b) = (Line::Part(0, vec![0.0, 1.0]), Line::Part(1, vec![0.0, 1.0, 1.0]));
        let lines = [a, b, Line::Operation(Op::And, vec![0, 1]), Line::Operation(Op::Or, vec![2, 1])];
        let rows = diagram(&lines, &mut Meter::new(&Stop::default(), 100)).unwrap();
        assert_eq!((rows.len(), rows[2].0, &rows[2].1[..]), (3, 1, &[0, 1, 1][..]));
    }
}
