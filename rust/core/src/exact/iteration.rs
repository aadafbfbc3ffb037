//! Symmetric Gauss-Seidel iteration with a proved relative error, for chains that fill in too much to eliminate.
//!
//! Started from zero, `x ← M x + c` rises to `v`. If round `k` adds `d ≤ ε x` in every state, then what is missing is
//! `Σ Mⁱ d ≤ ε Σ Mⁱ x ≤ ε k v`, because `x` is a sum of `k` increments and each of them sums under `M` to at most `v`.
//!
//! A rare event would need about as many rounds as the chain makes cycles before it. So paths are cut at the most
//! visited state, the anchor, whose value is its earnings in a cycle over the chance that a cycle is the last. A chain
//! with a second deep well still converges slowly, and then no value is returned.

use super::real::Real;
use super::system::{System, Weights, normalise};
use crate::control::{Error, Meter, Result};
use crate::wide::Wide;

/// Vectors that share one pass over the matrix.
const LANES: usize = 3;

/// Beyond this, rounding could hide increments that matter.
pub const MAX_ROUNDS: u64 = 200_000;

/// The work of one round in `f64`.
pub fn round_work(system: &System) -> u64 {
    4 * system.size()
}

/// The solution for each load to the relative `tolerance`. Fails with `Exhausted` once it has spent `budget`.
pub fn iterate(
    system: &System,
    discount: f64,
    loads: &[Vec<Wide>],
    (tolerance, budget): (f64, u64),
    meter: &mut Meter,
) -> Result<Vec<Vec<Wide>>> {
    let deadline = meter.steps().saturating_add(budget);
    let weights = system.weights::<f64>(discount);
    let iteration = Iteration { system, anchor: most_visited(system, &weights, meter)?, tolerance, deadline };
    if weights.entries.iter().all(|&weight| weight > 1e-100)
        && let Some(values) = iteration.solve(&weights, discount, loads, meter)?
    {
        return Ok(values);
    }
    iteration.solve(&system.weights::<Wide>(discount), discount, loads, meter)?.ok_or(Error::Exhausted)
}

/// The unknown that the chain visits most in the first few sweeps of its mass from the first unknown.
pub fn most_visited(system: &System, weights: &Weights<f64>, meter: &mut Meter) -> Result<usize> {
    let (mut mass, mut visits) = (vec![0.0; system.len()], vec![0.0; system.len()]);
    mass[0] = 1.0;
    for _ in 0..16 {
        meter.spend(system.size())?;
        for row in 0..system.len() {
            let moving: f64 = std::mem::take(&mut mass[row]);
            if moving > 1e-12 {
                visits[row] += moving;
                system
                    .span(row)
                    .for_each(|entry| mass[system.columns[entry] as usize] += moving * weights.entries[entry]);
            }
        }
    }
    Ok((0..system.len()).max_by(|&a, &b| f64::total_cmp(&visits[a], &visits[b])).unwrap_or(0))
}

struct Iteration<'a> {
    system: &'a System<'a>,
    anchor: usize,
    tolerance: f64,
    deadline: u64,
}

impl Iteration<'_> {
    /// `None` if a value comes too close to underflow.
    fn solve<T: Real>(
        &self,
        weights: &Weights<T>,
        discount: f64,
        loads: &[Vec<Wide>],
        meter: &mut Meter,
    ) -> Result<Option<Vec<Vec<Wide>>>> {
        let mut to_anchor = vec![Wide::ZERO; self.system.len()];
        let inward = self.system.links().zip(&weights.entries).filter(|((_, column), _)| *column == self.anchor);
        inward.for_each(|((row, _), weight)| to_anchor[row] += weight.wide());
        let exits = self.system.weights::<Wide>(discount).exits;
        let all: Vec<&Vec<Wide>> = [&to_anchor, &exits].into_iter().chain(loads).collect();
        let mut cycles = Vec::new();
        for batch in all.chunks(LANES) {
            let Some(values) = self.until_anchor(weights, batch, meter)? else { return Ok(None) };
            cycles.extend(values);
        }
        let mut solutions = cycles.split_off(2);
        let (returns, last_cycle) = (&cycles[0], cycles[1][self.anchor]);
        for values in &mut solutions {
            let at_anchor = values[self.anchor] / last_cycle;
            values.iter_mut().zip(returns).for_each(|(value, &chance)| *value += chance * at_anchor);
            values[self.anchor] = at_anchor;
        }
        Ok(Some(solutions))
    }

    /// What each load earns until the chain next enters the anchor.
    fn until_anchor<T: Real>(
        &self,
        weights: &Weights<T>,
        batch: &[&Vec<Wide>],
        meter: &mut Meter,
    ) -> Result<Option<Vec<Vec<Wide>>>> {
        let (mut loads, mut scales) = (vec![[T::ZERO; LANES]; self.system.len()], Vec::new());
        for (lane, load) in batch.iter().enumerate() {
            let (scaled, scale) = normalise::<T>(load);
            if scaled.iter().zip(*load).any(|(scaled, exact)| scaled.flush(1e-200).is_zero() != exact.is_zero()) {
                return Ok(None);
            }
            loads.iter_mut().zip(scaled).for_each(|(lanes, value)| lanes[lane] = value);
            scales.push(scale);
        }
        let mut values = self.converge(weights, &loads, meter)?;
        values[self.anchor] = self.update(self.anchor, weights, &loads, &values);
        if values.as_flattened().iter().any(|value| value.is_faint(1e-200)) {
            return Ok(None);
        }
        let unscaled = |(lane, scale): (usize, Wide)| values.iter().map(|lanes| lanes[lane].wide() * scale).collect();
        Ok(Some(scales.into_iter().enumerate().map(unscaled).collect()))
    }

    fn converge<T: Real>(
        &self,
        weights: &Weights<T>,
        loads: &[[T; LANES]],
        meter: &mut Meter,
    ) -> Result<Vec<[T; LANES]>> {
        let rows = self.system.len();
        let mut values = vec![[T::ZERO; LANES]; rows];
        for round in 1..=MAX_ROUNDS {
            let (slack, mut rising) = (T::from(1.0 + self.tolerance / (2 * round) as f64), false);
            for row in (0..rows).chain((0..rows).rev()).filter(|&row| row != self.anchor) {
                let new = self.update(row, weights, loads, &values);
                rising = rising || new.iter().zip(values[row]).any(|(new, old)| new.exceeds(old * slack));
                values[row] = new;
                meter.spend(2 * (1 + self.system.span(row).len() as u64) * T::SPARSE_COST)?;
            }
            if !rising {
                return Ok(values);
            }
            if meter.steps() > self.deadline {
                break;
            }
        }
        Err(Error::Exhausted)
    }

    #[inline]
    fn update<T: Real>(
        &self,
        row: usize,
        weights: &Weights<T>,
        loads: &[[T; LANES]],
        values: &[[T; LANES]],
    ) -> [T; LANES] {
        let (span, mut total) = (self.system.span(row), loads[row]);
        for (&column, &weight) in self.system.columns[span.clone()].iter().zip(&weights.entries[span]) {
            let next = &values[column as usize];
            (0..LANES).for_each(|lane| total[lane] += weight * next[lane]);
        }
        total
    }
}
