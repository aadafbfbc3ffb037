//! A chain's rates, and what follows from its structure alone.

use super::NONE;
use crate::control::{Result, require};

/// The rates of a chain in compressed rows. A state with an empty row is absorbing.
///
/// There are no self-loops, rates are positive and finite, and a successor may repeat in a row.
#[derive(Clone, Copy)]
pub struct Graph<'a> {
    pub offsets: &'a [u32],
    pub successors: &'a [u32],
    pub rates: &'a [f64],
    /// One row per state. They only guide the order of elimination, and two states may share them.
    pub coordinates: &'a [i32],
    pub dimension: usize,
}

impl<'a> Graph<'a> {
    pub(super) fn states(self) -> usize {
        self.offsets.len().saturating_sub(1)
    }

    /// The number of states and transitions.
    pub(super) fn size(self) -> u64 {
        (self.states() + self.successors.len()) as u64
    }

    #[inline]
    pub(super) fn row(self, state: usize) -> impl Iterator<Item = (usize, f64)> + Clone + 'a {
        let span = self.offsets[state] as usize..self.offsets[state + 1] as usize;
        self.successors[span.clone()].iter().zip(&self.rates[span]).map(|(&next, &rate)| (next as usize, rate))
    }

    #[inline]
    pub(super) fn is_absorbing(self, state: usize) -> bool {
        self.offsets[state] == self.offsets[state + 1]
    }

    pub(super) fn exit_rate(self, state: usize) -> f64 {
        self.row(state).map(|(_, rate)| rate).sum()
    }

    /// A rate for uniformisation. The margin over the fastest state keeps every self-loop free of cancellation.
    pub(super) fn uniform_rate(self) -> f64 {
        1.02 * (0..self.states()).map(|state| self.exit_rate(state)).fold(0.0, f64::max)
    }

    pub(super) fn check_rewards(self, rewards: &[f64]) -> Result<()> {
        require(rewards.len() == self.states(), "there must be one reward per state")?;
        require(rewards.iter().all(|b| (0.0..f64::INFINITY).contains(b)), "rewards must be finite and non-negative")
    }

    pub(super) fn predecessors(self) -> Groups<u32> {
        let edges = (0..self.states()).flat_map(|state| self.row(state).map(move |(next, _)| (next, state as u32)));
        Groups::new(self.states(), edges)
    }
}

/// Items grouped by a small integer key.
pub(crate) struct Groups<T> {
    offsets: Vec<usize>,
    items: Vec<T>,
}

impl<T: Copy> Groups<T> {
    pub fn new(keys: usize, pairs: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let mut offsets = vec![0; keys + 2];
        pairs.clone().for_each(|(key, _)| offsets[key + 2] += 1);
        (2..keys + 2).for_each(|key| offsets[key] += offsets[key - 1]);
        let mut items = pairs.clone().next().map_or_else(Vec::new, |(_, filler)| vec![filler; offsets[keys + 1]]);
        pairs.for_each(|(key, item)| {
            items[offsets[key + 1]] = item;
            offsets[key + 1] += 1;
        });
        Self { offsets, items }
    }

    #[inline]
    pub fn get(&self, key: usize) -> &[T] {
        &self.items[self.offsets[key]..self.offsets[key + 1]]
    }
}

impl Groups<u32> {
    /// The number of links from a marked key to each key, or `NONE`.
    pub fn distances(&self, marked: impl Iterator<Item = bool>) -> Vec<u32> {
        let mut distances: Vec<u32> = marked.map(|marked| if marked { 0 } else { NONE }).collect();
        let mut queue: Vec<u32> = (0..distances.len() as u32).filter(|&key| distances[key as usize] == 0).collect();
        let mut head = 0;
        while let Some(&key) = queue.get(head) {
            head += 1;
            for &next in self.get(key as usize) {
                if distances[next as usize] == NONE {
                    distances[next as usize] = distances[key as usize] + 1;
                    queue.push(next);
                }
            }
        }
        distances
    }

    pub fn reached_from(&self, marked: impl Iterator<Item = bool>) -> Vec<bool> {
        self.distances(marked).into_iter().map(|distance| distance != NONE).collect()
    }
}

/// Which states can reach a marked one, the marked ones included.
pub fn can_reach(graph: Graph, marked: &[bool]) -> Vec<bool> {
    graph.predecessors().reached_from(marked.iter().copied())
}

/// For each state, the index of its closed communicating class (an absorbing state is one), or -1 if it is transient.
pub fn closed_classes(graph: Graph) -> Vec<i32> {
    let component = components(graph);
    let mut open = vec![false; graph.states()];
    for (state, &own) in component.iter().enumerate() {
        open[own as usize] |= graph.row(state).any(|(next, _)| component[next] != own);
    }
    let (mut labels, mut count) = (vec![-1; graph.states()], 0);
    for &own in &component {
        if !open[own as usize] && labels[own as usize] < 0 {
            labels[own as usize] = count;
            count += 1;
        }
    }
    component.iter().map(|&own| labels[own as usize]).collect()
}

/// For each state, a representative of its strongly connected component, by Tarjan's algorithm.
fn components(graph: Graph) -> Vec<u32> {
    let mut component = vec![NONE; graph.states()];
    // The lowest place on the stack that each visited state is known to reach.
    let mut low = vec![NONE; graph.states()];
    let (mut stack, mut path) = (Vec::new(), Vec::new());
    for root in 0..graph.states() {
        if low[root] == NONE {
            path.push((root, graph.offsets[root], 0));
        }
        while let Some(&mut (state, ref mut edge, place)) = path.last_mut() {
            if low[state] == NONE {
                low[state] = place;
                stack.push(state);
            }
            if *edge == graph.offsets[state + 1] {
                path.pop();
                if low[state] == place {
                    stack.drain(place as usize..).for_each(|member| component[member] = state as u32);
                }
                continue;
            }
            let next = graph.successors[*edge as usize] as usize;
            if low[next] == NONE {
                path.push((next, graph.offsets[next], stack.len() as u32));
                continue;
            }
            *edge += 1;
            if component[next] == NONE {
                low[state] = low[state].min(low[next]);
            }
        }
    }
    component
}
