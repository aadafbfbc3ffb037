//! Paths that are drawn backwards along a flow, from where they end.

use rand::RngExt;
use rand_distr::Exp1;
use serde::Deserialize;

use super::Table;
use crate::Rng;
use crate::control::{Meter, Result, require};
use crate::exact::Groups;

/// How often the paths take each edge, and how long they stay in each state, since they last left the `origin`.
pub struct Flow<'a> {
    pub counts: &'a [f64],
    pub times: &'a [f64],
    pub origin: usize,
}

/// Of each path only the `longest` last jumps are drawn. After the `fewest` paths, none is begun beyond `most` jumps.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Room {
    pub longest: usize,
    pub fewest: usize,
    pub most: usize,
}

/// The jumps of some paths, each path's in the order of time.
#[derive(Debug, Default)]
pub struct Ways {
    pub lengths: Vec<u32>,
    pub edges: Vec<u32>,
    /// How long before the end of its path each jump came.
    pub before_end: Vec<f64>,
}

impl Table {
    /// A way to each of the `ends`, as far as there is room.
    pub fn ways(&self, flow: &Flow, ends: &[u32], room: Room, rng: &mut Rng, meter: &mut Meter) -> Result<Ways> {
        require(flow.counts.len() == self.rates.len() && flow.times.len() == self.len(), "a flow on this table")?;
        require(ends.iter().all(|&end| (end as usize) < self.len()), "no such state")?;
        let edges = (0..self.len()).flat_map(|state| self.row(state).map(move |edge| (state, edge)));
        let taken = edges.filter(|&(_, edge)| flow.counts[edge] > 0.0);
        let arrivals = taken.map(|(state, edge)| (self.successors[edge] as usize, (state as u32, edge as u32)));
        let inward = Groups::new(self.len(), arrivals);
        let inflow = |state: usize| inward.get(state).iter().map(|&(_, edge)| flow.counts[edge as usize]).sum::<f64>();
        let inflows: Vec<f64> = (0..self.len()).map(inflow).collect();
        let mut ways = Ways::default();
        for &end in ends {
            if ways.lengths.len() >= room.fewest && ways.edges.len() >= room.most {
                break;
            }
            let (first, mut state, mut ago) = (ways.edges.len(), end as usize, 0.0);
            while state != flow.origin && ways.edges.len() - first < room.longest {
                let mut rest = rng.random::<f64>() * inflows[state];
                let is_drawn = |&&(_, edge): &&(u32, u32)| {
                    rest -= flow.counts[edge as usize];
                    rest < 0.0
                };
                let arrivals = inward.get(state);
                let Some(&(source, edge)) = arrivals.iter().find(is_drawn).or(arrivals.last()) else { break };
                if !self.row(state).is_empty() {
                    ago += flow.times[state] / inflows[state] * rng.sample::<f64, _>(Exp1);
                }
                ways.edges.push(edge);
                ways.before_end.push(ago);
                state = source as usize;
            }
            ways.edges[first..].reverse();
            ways.before_end[first..].reverse();
            ways.lengths.push((ways.edges.len() - first) as u32);
            meter.spend((ways.edges.len() - first) as u64)?;
        }
        Ok(ways)
    }
}
