//! Expected payoffs at a fixed time, by uniformisation (Jensen, 1953).
//!
//! With `N` Poisson of mean `rate × time`, the answer is `E[π_N · at_end + Σ_{k<N} π_k · running / rate]`, where `π_k`
//! is the law after `k` steps. The series stops when a bound on its tail is small beside the sum so far: a fixed cut,
//! as in Fox and Glynn's method, loses a rare event that needs more steps than usual. The cost, and the rounding error
//! of about `1e-16` a step, grow with `rate × time`, so long horizons go to `settling` or `squaring` where they can.

use super::horizon::{Horizon, Payoff, TAIL};
use super::real::{Real, largest, sum};
use super::sparse::{LN_TRUSTED, Step};
use super::{Graph, settling, squaring};
use crate::control::{Error, Meter, Result, require};
use crate::wide::Wide;

/// For each payoff, the logarithm of `E[at_end(X_time) + ∫ running(X_s) ds]` from state 0.
///
/// Payoffs after the first are error terms: each is accurate relative to the larger of itself and the first.
pub fn transient(graph: Graph, payoffs: &[Payoff], time: f64, meter: &mut Meter) -> Result<Vec<f64>> {
    require((0.0..f64::INFINITY).contains(&time), "the time must be finite and non-negative")?;
    require(graph.states() > 0, "the chain has no state")?;
    payoffs.iter().try_for_each(|payoff| payoff.check(graph))?;
    if time == 0.0 || graph.is_absorbing(0) {
        return Ok(payoffs.iter().map(|payoff| payoff.standing(0, time)).collect());
    }
    meter.spend(20 * graph.size())?;
    let predecessors = graph.predecessors();
    let live: Vec<usize> = (0..payoffs.len()).filter(|&k| predecessors.reached_from(payoffs[k].support())[0]).collect();
    let mut logs = vec![f64::NEG_INFINITY; payoffs.len()];
    if let Some(&first) = live.first() {
        let payoffs = live.iter().map(|&k| payoffs[k]).collect();
        let horizon = Horizon { graph, payoffs, time, rate: graph.uniform_rate(), has_leader: first == 0 };
        require(horizon.steps().is_finite(), "the rates times the horizon overflow")?;
        let values = match horizon.solve::<f64>(meter)? {
            Some(values) => values,
            None => horizon.solve::<Wide>(meter)?.ok_or(Error::Exhausted)?,
        };
        live.into_iter().zip(values).for_each(|(k, value)| logs[k] = value.ln());
    }
    Ok(logs)
}

impl Horizon<'_> {
    /// Takes the cheapest method. `None` if underflow may have mattered.
    fn solve<T: Real>(&self, meter: &mut Meter) -> Result<Option<Vec<Wide>>> {
        let frontier = frontier(self.graph);
        let stepping = self.stepping_work(&frontier) * T::SPARSE_COST as f64;
        let squaring = squaring::work::<T>(self);
        let work = stepping.min(squaring);
        let affordable = work <= meter.remaining() as f64;
        if self.steps() > settling::MIN_STEPS {
            let budget = if affordable { (work / 4.0).min(meter.remaining() as f64 - work) } else { f64::INFINITY };
            match settling::extrapolate::<T>(self, budget as u64, meter) {
                Err(Error::Exhausted) => {}
                Ok(None) if affordable => {}
                outcome => return outcome,
            }
        }
        if !affordable {
            return Err(Error::Exhausted);
        }
        if squaring < stepping { squaring::square::<T>(self, meter) } else { self.step::<T>(&frontier, meter) }
    }

    fn stepping_work(&self, frontier: &[usize]) -> f64 {
        // Beyond this many steps rounding would spoil the answer.
        if self.steps() > 1e9 {
            return f64::INFINITY;
        }
        let work = |active: usize| 30.0 + 0.7 * (active as f64 + f64::from(self.graph.offsets[active]));
        let (mut active, mut left, mut total) = (1, self.steps() + 7.0 * self.steps().sqrt() + 10.0, 0.0);
        while left >= 1.0 && frontier[active] > active {
            (active, left, total) = (frontier[active], left - 1.0, total + work(active));
        }
        total + left * work(active)
    }

    pub fn step<T: Real>(&self, frontier: &[usize], meter: &mut Meter) -> Result<Option<Vec<Wide>>> {
        let Some(step) = Step::<T>::forward(self.graph, self.rate) else { return Ok(None) };
        let series = self.payoffs.iter().map(|payoff| Series::<T>::new(payoff, self.rate));
        let Some(mut series) = series.collect::<Option<Vec<_>>>() else { return Ok(None) };
        let (mut law, mut next) = (step.vector([T::from(T::HEADROOM)]), step.vector([]));
        let mean = Wide::from(self.rate) * Wide::from(self.time);
        let (mut weight, mut mass, mut active) = (Wide::exp(-self.steps()), Wide::ZERO, 1);
        for k in 1u64.. {
            mass += weight;
            let read: u64 = series.iter_mut().map(|series| series.add(weight, &law[..active])).sum();
            weight = weight * mean / Wide::from(k as f64);
            if k % 4 == 0 && k as f64 > self.steps() && self.is_summed(&series, weight, self.steps() / (k + 1) as f64) {
                break;
            }
            let rows = frontier[active];
            meter.spend(read + step.apply(&law, &mut next, rows))?;
            std::mem::swap(&mut law, &mut next);
            active = active.max(law[..rows].iter().rposition(|mass| !mass.is_zero()).map_or(0, |last| last + 1));
        }
        // Dividing by the summed weights cancels the rounding of the first one.
        let values: Vec<Wide> = series.iter().map(|series| series.total / mass).collect();
        Ok((!T::NARROW || self.clears(&values, LN_TRUSTED)).then_some(values))
    }

    /// Whether the rest is negligible, when the next weight is `weight` and the later ones fall by at least `ratio`.
    fn is_summed<T: Real>(&self, series: &[Series<T>], weight: Wide, ratio: f64) -> bool {
        let totals: Vec<Wide> = series.iter().map(|series| series.total).collect();
        let terms = Wide::from(1.0 / (1.0 - ratio));
        let is_small = |(k, series): (usize, &Series<T>)| {
            let tail = weight * terms * (series.at_end.largest + series.earned + series.running.largest * terms);
            !tail.exceeds(self.yardstick(&totals, k) * Wide::from(TAIL))
        };
        series.iter().enumerate().all(is_small) || (T::NARROW && weight.ln() < LN_TRUSTED - 100.0)
    }
}

/// For each `k`, how many leading states hold all the mass one step after the first `k` did.
pub(super) fn frontier(graph: Graph) -> Vec<usize> {
    let mut frontier = vec![0];
    for state in 0..graph.states() {
        frontier.push(graph.row(state).fold(frontier[state].max(state + 1), |end, (next, _)| end.max(next + 1)));
    }
    frontier
}

/// The positive entries of a reward, as fractions of the largest.
struct Reward<T> {
    entries: Vec<(usize, T)>,
    largest: Wide,
}

impl<T: Real> Reward<T> {
    /// `rewards / divisor`, or `None` if a fraction would underflow.
    fn new(rewards: &[f64], divisor: f64) -> Option<Self> {
        let most = largest(rewards);
        let positive = rewards.iter().enumerate().filter(|(_, reward)| **reward > 0.0);
        let entries: Vec<_> = positive.map(|(state, &reward)| (state, T::from(reward) / T::from(most))).collect();
        let is_safe = entries.iter().all(|(_, fraction)| !fraction.flush(1e-290).is_zero());
        is_safe.then(|| Self { entries, largest: Wide::from(most) / Wide::from(divisor) })
    }

    fn mean(&self, law: &[T]) -> Wide {
        let active = self.entries.iter().map_while(|&(state, fraction)| Some(*law.get(state)? * fraction));
        sum(active).wide() * self.largest / Wide::from(T::HEADROOM)
    }
}

/// The partial sum for one payoff.
struct Series<T> {
    at_end: Reward<T>,
    running: Reward<T>,
    /// The running reward of the steps so far.
    earned: Wide,
    total: Wide,
}

impl<T: Real> Series<T> {
    fn new(payoff: &Payoff, rate: f64) -> Option<Self> {
        let (at_end, running) = (Reward::new(payoff.at_end, 1.0)?, Reward::new(payoff.running, rate)?);
        Some(Self { at_end, running, earned: Wide::ZERO, total: Wide::ZERO })
    }

    /// Adds a term, and returns the work done.
    fn add(&mut self, weight: Wide, law: &[T]) -> u64 {
        self.total += weight * (self.at_end.mean(law) + self.earned);
        self.earned += self.running.mean(law);
        20 + law.len().min(self.at_end.entries.len() + self.running.entries.len()) as u64 * T::SPARSE_COST
    }
}
