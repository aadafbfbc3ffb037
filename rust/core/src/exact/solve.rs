//! Expected total rewards: the minimal non-negative solution of the chain's linear equations.

use super::elimination::Factors;
use super::front::FLOOR;
use super::iteration::{iterate, round_work};
use super::real::{Real, largest};
use super::symbolic::Plan;
use super::system::{System, normalise};
use super::{Graph, NONE, closed_classes};
use crate::control::{Error, Meter, Result, require};
use crate::wide::Wide;

/// The relative error allowed to iteration.
const TOLERANCE: f64 = 1e-11;

/// For each source `b`, the logarithm in every state of the minimal non-negative `v` with `v = b` on absorbing states
/// and `(exit_rate(x) + discount) v(x) = b(x) + Σ rate(x, y) v(y)` elsewhere.
///
/// A logarithm is infinite only where the graph's structure makes `v` zero or infinite. State 0 is accurate at any
/// magnitude. Another state may be inaccurate, but stays positive, when it is some 250 decades below the largest value.
pub fn solve(graph: Graph, sources: &[&[f64]], discount: f64, meter: &mut Meter) -> Result<Vec<Vec<f64>>> {
    solve_within(graph, sources, discount, TOLERANCE, meter)
}

/// The same, where a larger relative error will do.
pub fn solve_within(
    graph: Graph,
    sources: &[&[f64]],
    discount: f64,
    tolerance: f64,
    meter: &mut Meter,
) -> Result<Vec<Vec<f64>>> {
    require((0.0..f64::INFINITY).contains(&discount), "the discount must be finite and non-negative")?;
    sources.iter().try_for_each(|source| graph.check_rewards(source))?;
    meter.spend(15 * graph.size())?;
    let classes = if discount == 0.0 { closed_classes(graph) } else { vec![-1; graph.states()] };
    let predecessors = graph.predecessors();
    let positive: Vec<_> = sources.iter().map(|b| predecessors.reached_from(b.iter().map(|&b| b > 0.0))).collect();
    let system = System::new(graph, |x| !graph.is_absorbing(x) && classes[x] < 0 && positive.iter().any(|p| p[x]));
    let loads: Vec<_> = sources.iter().map(|b| system.load(|x| b[x].into(), discount)).collect();
    let endless = |b: &[f64]| {
        predecessors.reached_from((0..graph.states()).map(|x| b[x] > 0.0 && classes[x] >= 0 && !graph.is_absorbing(x)))
    };
    let infinite: Vec<_> = sources.iter().map(|b| endless(b)).collect();
    let watched = positive.iter().zip(&infinite).map(|(p, i)| system.states.first() == Some(&0) && p[0] && !i[0]);
    let solutions = Problem { system: &system, discount, tolerance, loads, watched: watched.collect() }.solve(meter)?;
    let log = |k: usize, x: usize| match system.unknowns[x] {
        _ if infinite[k][x] => f64::INFINITY,
        _ if !positive[k][x] => f64::NEG_INFINITY,
        NONE => sources[k][x].ln(),
        unknown => solutions[k][unknown as usize].ln(),
    };
    Ok((0..sources.len()).map(|k| (0..graph.states()).map(|x| log(k, x)).collect()).collect())
}

struct Problem<'a> {
    system: &'a System<'a>,
    discount: f64,
    tolerance: f64,
    loads: Vec<Vec<Wide>>,
    /// The loads for which the first unknown is positive and must be accurate.
    watched: Vec<bool>,
}

impl Problem<'_> {
    fn solve(&self, meter: &mut Meter) -> Result<Vec<Vec<Wide>>> {
        if self.system.len() == 0 {
            return Ok(self.loads.clone());
        }
        if meter.remaining() < 30 * self.system.size() {
            return Err(Error::Exhausted);
        }
        if let Some(plan) = Plan::new(self.system, meter)? {
            if let Some(solutions) = self.attempt::<f64>(&plan, meter)? {
                return Ok(solutions);
            }
            if let Some(solutions) = self.attempt::<Wide>(&plan, meter)? {
                return Ok(solutions);
            }
        }
        self.iterate(meter.remaining(), meter)
    }

    fn iterate(&self, budget: u64, meter: &mut Meter) -> Result<Vec<Vec<Wide>>> {
        if budget < 10 * round_work(self.system) {
            return Err(Error::Exhausted);
        }
        iterate(self.system, self.discount, &self.loads, (self.tolerance, budget), meter)
    }

    /// Eliminates if that is affordable. When it is dear, iteration first gets a share of its price.
    fn attempt<T: Real>(&self, plan: &Plan, meter: &mut Meter) -> Result<Option<Vec<Vec<Wide>>>> {
        let work = plan.work::<T>();
        if !plan.fits::<T>(1) || work > meter.remaining() {
            return Ok(None);
        }
        let share = (work / 4).min((meter.remaining() - work) / 2);
        if share > 50 * T::SPARSE_COST * round_work(self.system) {
            match self.iterate(share, meter) {
                Err(Error::Exhausted) => {}
                outcome => return outcome.map(Some),
            }
        }
        self.eliminate::<T>(plan, meter)
    }

    /// `None` if underflow may have mattered.
    ///
    /// A dropped probability changes a value by at most itself, times the visits to its row, times the largest value.
    /// So `f64` also solves for the expected number of jumps, which bounds the visits.
    fn eliminate<T: Real>(&self, plan: &Plan, meter: &mut Meter) -> Result<Option<Vec<Vec<Wide>>>> {
        let (mut values, scales): (Vec<Vec<T>>, Vec<Wide>) = self.loads.iter().map(|load| normalise(load)).unzip();
        if T::NARROW {
            values.push(vec![T::from(1.0); self.system.len()]);
        }
        Factors::solve_once(plan, &self.system.weights(self.discount), &mut values, meter)?;
        if T::NARROW {
            let plain: Vec<Vec<f64>> = values.iter().map(|v| v.iter().map(|value| value.to_f64()).collect()).collect();
            let noise = 1e25 * FLOOR * plain[scales.len()][0];
            let drowned = plain.iter().zip(&self.watched).any(|(v, &watched)| watched && v[0] < noise * largest(v));
            if drowned || !plain.iter().flatten().all(|value| value.is_finite()) {
                return Ok(None);
            }
        }
        let positive = |value: T| if value.is_zero() { Wide::from(FLOOR) } else { value.wide() };
        Ok(Some(values.iter().zip(scales).map(|(v, scale)| v.iter().map(|&v| positive(v) * scale).collect()).collect()))
    }
}
