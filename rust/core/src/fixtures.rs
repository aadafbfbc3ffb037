//! Small chains for the tests.

use crate::chain::{Chain, Extension, Spec};
use crate::control::{Meter, Result, Stop};
use crate::machine::{Id, Op, Source};

pub fn unmetered<T>(work: impl FnOnce(&mut Meter) -> Result<T>) -> T {
    work(&mut Meter::new(&Stop::default(), u64::MAX)).unwrap()
}

fn one_variable(nodes: Vec<(Op, f64, Id, Id, Id)>, spec: Spec) -> Chain {
    let source = Source { nodes, non_negative: vec![true], ..Source::default() };
    unmetered(|meter| Chain::new(&Spec { source, initial: vec![0], prize: 1.0, ..spec }, &Extension::default(), meter))
}

/// Transitions at these rates, which change nothing.
pub fn constant_rates(rates: &[f64]) -> Chain {
    let nodes = rates.iter().map(|&rate| (Op::Const, rate, 0, 0, 0)).collect();
    let ids = (0..rates.len() as Id).collect();
    one_variable(nodes, Spec { rates: ids, jumps: vec![Vec::new(); rates.len()], ..Spec::default() })
}

/// An empty M/M/1 queue that must reach `level` before it empties again. Its score is its length.
pub fn queue(arrival: f64, service: f64, level: i32) -> Chain {
    let mut nodes: Vec<_> = [0.0, 1.0, -1.0, arrival, service, level.into()].map(|x| (Op::Const, x, 0, 0, 0)).into();
    nodes.extend([
        (Op::Variable, 0.0, 0, 0, 0),
        (Op::Le, 0.0, 6, 0, 0),
        (Op::Select, 0.0, 7, 0, 4),
        (Op::Le, 0.0, 5, 6, 0),
    ]);
    let jumps = vec![vec![(0, 1)], vec![(0, 2)]];
    one_variable(nodes, Spec { rates: vec![3, 8], jumps, target: 9, before: 7, score: 6, ..Spec::default() })
}
