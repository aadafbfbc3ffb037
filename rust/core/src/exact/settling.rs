//! Long horizons on large chains: step until the chain has settled, and sum the rest in closed form.
//!
//! Let `P` be the uniformised chain without its absorbing states, and `s = Pᵏ 1` the chance of surviving `k` steps. If
//! `low × s ≤ Pᵏ f ≤ high × s` in every state, the same holds at every later step, as in the Collatz-Wielandt bounds.
//! Taking for `f` the chance of absorption bounds the decay of `s`; taking the rewards then bounds the answers. The
//! bounds meet once the chain has forgotten its start, and never if it has two separate long-lived classes.

use super::horizon::{Horizon, Payoff, TAIL};
use super::real::Real;
use super::sparse::{LN_TRUSTED, Step};
use super::system::normalise;
use crate::control::{Error, Meter, Result};
use crate::wide::Wide;

/// Shorter horizons are not worth a try.
pub const MIN_STEPS: f64 = 10_000.0;

/// The relative gap at which bounds have met.
const TOLERANCE: f64 = 1e-10;

const STEPS_PER_CHECK: u64 = 32;

/// The answers, or `None` if underflow may matter. Fails with `Exhausted` if the bounds do not meet within `budget`.
pub fn extrapolate<T: Real>(horizon: &Horizon, budget: u64, meter: &mut Meter) -> Result<Option<Vec<Wide>>> {
    if budget.min(meter.remaining()) < 4 * STEPS_PER_CHECK * horizon.graph.size() * T::SPARSE_COST {
        return Err(Error::Exhausted);
    }
    let deadline = meter.steps().saturating_add(budget);
    let Some(step) = Step::<T>::backward(horizon.graph, horizon.rate) else { return Ok(None) };
    let Some(mut tracks) = tracks(horizon, &step) else { return Ok(None) };
    let mut scratch = step.vector([]);
    // Rounding blurs the bounds of a chain that takes more than about a million steps to settle.
    for k in 1..=(horizon.steps() / 4.0).min(1e7) as u64 {
        tracks.iter_mut().try_for_each(|track| meter.spend(track.advance(&step, &mut scratch)))?;
        if k % STEPS_PER_CHECK != 0 {
            continue;
        }
        let live = (0..horizon.graph.states()).filter(|&state| !horizon.graph.is_absorbing(state));
        if live.clone().any(|state| tracks[0].values[state].flush(T::HEADROOM * 1e-100).is_zero()) {
            return Ok(None);
        }
        meter.spend(2 * (tracks.len() * horizon.graph.states()) as u64 * T::SPARSE_COST)?;
        let ratios: Vec<_> = tracks.iter().map(|track| track.ratios(&tracks[0], live.clone())).collect();
        let [lower, upper] = [0, 1].map(|side| bounds(horizon, &tracks, &ratios, k as f64, side));
        if T::NARROW && !horizon.clears(&upper, LN_TRUSTED + 240.0 + 2.0 * horizon.steps().ln()) {
            return Ok(None);
        }
        if have_met(horizon, &lower, &upper, k as f64, ratios[1][1].to_f64()) {
            return Ok(Some(lower.iter().zip(upper).map(|(&low, high)| (low + high) * Wide::from(0.5)).collect()));
        }
        if meter.steps() > deadline {
            break;
        }
    }
    Err(Error::Exhausted)
}

/// `Pᵏ f` for one `f`, with the sum of its earlier values at state 0 and the sum of those sums.
struct Track<T> {
    /// Empty if `f` is zero.
    values: Vec<T>,
    scale: Wide,
    sum: Wide,
    sum_of_sums: Wide,
}

impl<T: Real> Track<T> {
    /// `None` if an entry would underflow.
    fn new(horizon: &Horizon, step: &Step<T>, f: impl Fn(usize) -> Wide) -> Option<Self> {
        let graph = horizon.graph;
        let exact: Vec<Wide> =
            (0..graph.states()).map(|x| if graph.is_absorbing(x) { Wide::ZERO } else { f(x) }).collect();
        let (scaled, scale) = normalise::<T>(&exact);
        if scaled.iter().zip(&exact).any(|(scaled, exact)| scaled.flush(1e-290).is_zero() != exact.is_zero()) {
            return None;
        }
        let mut values = step.vector(scaled.into_iter().map(|value| value * T::from(T::HEADROOM)));
        if values.iter().all(|value| value.is_zero()) {
            values = Vec::new();
        }
        Some(Self { values, scale: scale / T::HEADROOM.into(), sum: Wide::ZERO, sum_of_sums: Wide::ZERO })
    }

    fn at_start(&self) -> Wide {
        self.values.first().map_or(Wide::ZERO, |value| value.wide() * self.scale)
    }

    fn advance(&mut self, step: &Step<T>, scratch: &mut Vec<T>) -> u64 {
        if self.values.is_empty() {
            return 0;
        }
        self.sum_of_sums += self.sum;
        self.sum += self.at_start();
        std::mem::swap(&mut self.values, scratch);
        step.apply(scratch, &mut self.values, scratch.len())
    }

    /// The least and the greatest ratio to `survival` over the given states.
    fn ratios(&self, survival: &Self, states: impl Iterator<Item = usize>) -> [Wide; 2] {
        if self.values.is_empty() {
            return [Wide::ZERO; 2];
        }
        let ratio = |state: usize| self.values[state] / (survival.values[state] * T::from(1.0 / T::HEADROOM));
        let range = states.map(ratio).fold([ratio(0); 2], |[low, high], ratio| {
            [if low.exceeds(ratio) { ratio } else { low }, if ratio.exceeds(high) { ratio } else { high }]
        });
        range.map(|ratio| ratio.wide() * self.scale)
    }
}

/// Survival, absorption, and for each payoff what is earned at the last step, once, and at every step after.
fn tracks<T: Real>(horizon: &Horizon, step: &Step<T>) -> Option<Vec<Track<T>>> {
    let (graph, per_step) = (horizon.graph, Wide::from(1.0) / horizon.rate.into());
    let absorbed = |state: usize, reward: &dyn Fn(usize) -> f64| {
        let ends = graph.row(state).filter(|&(next, _)| graph.is_absorbing(next));
        ends.fold(Wide::ZERO, |sum, (next, rate)| sum + Wide::from(rate) * reward(next).into()) * per_step
    };
    let track = |f: &dyn Fn(usize) -> Wide| Track::new(horizon, step, f);
    let mut tracks = vec![track(&|_| 1.0.into())?, track(&|x| absorbed(x, &|_| 1.0))?];
    for &Payoff { at_end, running } in &horizon.payoffs {
        tracks.push(track(&|x| at_end[x].into())?);
        tracks.push(track(&|x| absorbed(x, &|y| at_end[y]) + per_step * running[x].into())?);
        tracks.push(track(&|x| absorbed(x, &|y| running[y]) * per_step)?);
    }
    Some(tracks)
}

/// The lower (`side` 0) or upper (`side` 1) bound on each answer after `k` steps.
fn bounds<T: Real>(horizon: &Horizon, tracks: &[Track<T>], ratios: &[[Wide; 2]], k: f64, side: usize) -> Vec<Wide> {
    let sums = geometric_sums(horizon.steps(), k, ratios[1][1 - side].to_f64().min(0.99));
    let bound = |(own, ratios): (&[Track<T>], &[[Wide; 2]])| {
        let past = own[1].sum + own[2].sum_of_sums + own[2].sum * Wide::from(horizon.steps() - k);
        (0..3).fold(past, |total, order| total + tracks[0].at_start() * ratios[order][side] * sums[order])
    };
    tracks[2..].chunks(3).zip(ratios[2..].chunks(3)).map(bound).collect()
}

/// The means of `(1 - hazard)^m`, of the sum of its values before `m`, and of the sum of those sums, where `m + k` is
/// Poisson with the given mean.
fn geometric_sums(mean: f64, k: f64, hazard: f64) -> [Wide; 3] {
    // (-ln(1 - h) - h) / h² and (e^-x - 1 + x) / x², by their series where they would cancel.
    let bend = if hazard < 0.1 {
        (0..18).rev().fold(0.0, |sum, j| sum * hazard + 1.0 / f64::from(j + 2))
    } else {
        (-(-hazard).ln_1p() - hazard) / (hazard * hazard)
    };
    let span = mean - k - k * hazard * bend;
    let x = span * hazard;
    let (first, second) = if x < 0.1 {
        let second = (3..14).rev().fold(1.0, |sum, j| 1.0 - sum * x / f64::from(j)) / 2.0;
        (1.0 - x * second, second)
    } else {
        (-(-x).exp_m1() / x, (1.0 + (-x).exp_m1() / x) / x)
    };
    let twice = Wide::from(span * second) * span.into() + Wide::from(k * bend);
    [Wide::exp(-x.min(1e10)), Wide::from(span * first), twice]
}

fn have_met(horizon: &Horizon, lower: &[Wide], upper: &[Wide], k: f64, hazard: f64) -> bool {
    // The closed form assumes at least `k` steps. Chernoff's bound on having fewer:
    let mean = horizon.steps();
    let ln_fewer = k - mean + k * (mean / k).ln();
    // An error in the hazard is magnified by the number of lifetimes in the horizon.
    let tolerance = Wide::from(TOLERANCE * (1.0 + (mean * hazard).min(10.0)));
    let is_tight = |j: usize| !upper[j].exceeds(lower[j] + horizon.yardstick(lower, j) * tolerance);
    let is_representable = horizon.clears(lower, (ln_fewer - TAIL.ln()).max(-1e9));
    hazard < 0.99 && 2.0 * k < mean * (1.0 - hazard) - 500.0 && (0..lower.len()).all(is_tight) && is_representable
}
