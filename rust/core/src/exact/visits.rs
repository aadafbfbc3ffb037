//! The mean number of visits to each state: the transpose of the equations that `solve` answers.

use super::elimination::Factors;
use super::iteration::{MAX_ROUNDS, most_visited, round_work};
use super::symbolic::Plan;
use super::system::{System, Weights};
use super::{Graph, NONE};
use crate::control::{Error, Meter, Result, require};

/// Iteration ends when the paths that are still under way are this small a share of those that have ended.
const TOLERANCE: f64 = 1e-12;
/// Every state ends a path with at least this chance, so that rounding leaves none to circle for ever.
const LEAST_EXIT: f64 = 1e-200;

/// The visits of a path from `origin` that takes each edge with one of the `chances`, and ends in each state with one
/// of the `exits`. The two add up to one in every state that it can visit, and to zero in the others.
pub fn visits(graph: Graph, chances: &[f64], exits: &[f64], origin: usize, meter: &mut Meter) -> Result<Vec<f64>> {
    graph.check_rewards(exits)?;
    require(chances.len() == graph.rates.len() && origin < graph.states(), "a chance for each edge, and an origin")?;
    let walked = Graph { rates: chances, ..graph };
    let system = System::new(graph, |state| walked.exit_rate(state) > 0.0);
    let mut visits = vec![0.0; graph.states()];
    visits[origin] = 1.0;
    if system.unknowns[origin] == NONE {
        return Ok(visits);
    }
    let mut weights = Weights { entries: Vec::with_capacity(system.columns.len()), exits: Vec::new() };
    for &state in &system.states {
        let mut exit = exits[state as usize] + LEAST_EXIT;
        for (next, chance) in walked.row(state as usize) {
            if system.unknowns[next] == NONE { exit += chance } else { weights.entries.push(chance) }
        }
        weights.exits.push(exit);
    }
    let solved = Walk { system: &system, weights: &weights }.visits(system.unknowns[origin] as usize, meter)?;
    for (&state, count) in system.states.iter().zip(solved) {
        visits[state as usize] = count;
        let ends = walked.row(state as usize).filter(|&(next, _)| system.unknowns[next] == NONE);
        ends.for_each(|(next, chance)| visits[next] += count * chance);
    }
    Ok(visits)
}

struct Walk<'a> {
    system: &'a System<'a>,
    weights: &'a Weights<f64>,
}

/// What a path does until it ends or gets to the anchor.
struct Leg {
    visits: Vec<f64>,
    ended: f64,
    anchored: f64,
}

impl Walk<'_> {
    /// Eliminates if that is affordable. When it is dear, iteration first gets a share of its price.
    fn visits(&self, origin: usize, meter: &mut Meter) -> Result<Vec<f64>> {
        let plan = Plan::new(self.system, meter)?;
        let Some(plan) = plan.filter(|plan| plan.fits::<f64>(2) && plan.work::<f64>() < meter.remaining()) else {
            return self.iterate(origin, meter.remaining(), meter);
        };
        let share = (plan.work::<f64>() / 4).min((meter.remaining() - plan.work::<f64>()) / 2);
        if share > 50 * round_work(self.system) {
            match self.iterate(origin, share, meter) {
                Err(Error::Exhausted) => {}
                outcome => return outcome,
            }
        }
        let mut visits = vec![0.0; self.system.len()];
        visits[origin] = 1.0;
        Factors::new(&plan, self.weights, meter)?.solve_transposed(&mut visits, meter)?;
        Ok(visits)
    }

    /// As in `iteration`, paths are cut at the state that they visit most, so that many returns cost no more than one.
    fn iterate(&self, origin: usize, budget: u64, meter: &mut Meter) -> Result<Vec<f64>> {
        let deadline = meter.steps().saturating_add(budget);
        let anchor = most_visited(self.system, self.weights, meter)?;
        let cycle = self.leg(anchor, anchor, deadline, meter)?;
        let lead = if origin == anchor {
            Leg { visits: vec![0.0; self.system.len()], ended: 0.0, anchored: 1.0 }
        } else {
            self.leg(origin, anchor, deadline, meter)?
        };
        let cycles = lead.anchored / cycle.ended;
        Ok(lead.visits.iter().zip(cycle.visits).map(|(first, each)| first + cycles * each).collect())
    }

    /// Pushes the mass of the paths on, in sweeps to and fro, until next to none is left.
    fn leg(&self, start: usize, anchor: usize, deadline: u64, meter: &mut Meter) -> Result<Leg> {
        let Self { system, weights } = self;
        let mut leg = Leg { visits: vec![0.0; system.len()], ended: 0.0, anchored: 0.0 };
        let mut mass = vec![0.0; system.len()];
        let push = |row: usize, moving: f64, mass: &mut [f64], leg: &mut Leg| {
            leg.visits[row] += moving;
            leg.ended += moving * weights.exits[row];
            let columns = system.columns[system.span(row)].iter().zip(&weights.entries[system.span(row)]);
            columns.for_each(|(&column, weight)| mass[column as usize] += moving * weight);
        };
        push(start, 1.0, &mut mass, &mut leg);
        for _ in 0..MAX_ROUNDS {
            for row in (0..system.len()).chain((0..system.len()).rev()).filter(|&row| row != anchor) {
                let moving = std::mem::take(&mut mass[row]);
                if moving > LEAST_EXIT {
                    push(row, moving, &mut mass, &mut leg);
                }
            }
            meter.spend(round_work(system))?;
            leg.anchored += std::mem::take(&mut mass[anchor]);
            let settled = leg.ended + if start == anchor { 0.0 } else { leg.anchored };
            if mass.iter().sum::<f64>() <= TOLERANCE * settled {
                return Ok(leg);
            }
            if meter.steps() > deadline {
                break;
            }
        }
        Err(Error::Exhausted)
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::{Chain, metered};
    use super::*;

    #[test]
    fn elimination_and_iteration_balance_the_flow_in_every_state() {
        let chain = Chain::lattice(9, 3, 1.0, 3.0, true);
        let system = System::new(chain.graph(), |state| !chain.graph().is_absorbing(state));
        let weights = system.weights(0.0);
        let walk = Walk { system: &system, weights: &weights };
        for visits in [metered(|meter| walk.visits(5, meter)), metered(|meter| walk.iterate(5, 1 << 34, meter))] {
            let (visits, mut inflows) = (visits.unwrap(), vec![0.0; system.len()]);
            inflows[5] = 1.0;
            system.links().zip(&weights.entries).for_each(|((row, to), chance)| inflows[to] += visits[row] * chance);
            assert!(visits.iter().zip(inflows).all(|(visits, inflow)| (visits / inflow - 1.0).abs() < 1e-6));
            let ended: f64 = visits.iter().zip(&weights.exits).map(|(visits, exit)| visits * exit).sum();
            assert!((ended - 1.0).abs() < 1e-9);
        }
    }
}
