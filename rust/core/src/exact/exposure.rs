//! The adjoint of a payoff at a fixed time: the law at each time, against what is earned from then on.
//!
//! In the uniformised chain, with `π_k` the law after `k` steps and `h_k` what is earned after one more, the sums over
//! `k` of `π_k(x) h_k(y) / rate` are `∫ p(x, t) h(y, time − t) dt`. Laws go forwards and values backwards, so only
//! some laws are kept, and the rest are worked out again. The two halves of the steps go to a thread each.
//!
//! A long horizon need not be stepped through. Once the chain has settled, its law only decays, at the rate `θ` of
//! absorption, and so does the rate `h′` at which the values grow with the time left. Any stretch of time can then be
//! put in at the middle in closed form. The caller must find out whether the chain has settled by then.

use std::ops::Range;

use serde::Deserialize;

use super::Graph;
use super::horizon::Payoff;
use super::real::largest;
use super::sparse::Step;
use crate::batch::all_in_order;
use crate::control::{Error, Meter, Result, require};
use crate::exponential::moments;
use crate::wide::Wide;

/// Laws and values are each held times this, which keeps their products clear of the slow subnormal range.
const HEADROOM: f64 = 1e140;
/// A value that changes by a smaller share in a step shows only its rounding.
const STILL: f64 = 1e-13;

/// Each is over the answer.
#[derive(Debug)]
pub struct Exposure {
    /// The integral for the two ends of each edge.
    pub edges: Vec<f64>,
    /// That for each state with itself.
    pub stays: Vec<f64>,
    /// What is earned in each state.
    pub ends: Vec<f64>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Span {
    /// The time that is stepped through. Paths with more than `steps` steps in it are left out.
    pub time: f64,
    pub steps: usize,
    /// The time that is put in at the middle.
    pub skipped: f64,
}

/// Returns the logarithm of the answer too. Fails with `Exhausted` if that is lost to underflow.
pub fn exposure(
    graph: Graph,
    payoff: &Payoff,
    Span { time, steps, skipped }: Span,
    threads: usize,
    meter: &mut Meter,
) -> Result<(Exposure, f64)> {
    payoff.check(graph)?;
    require(time > 0.0 && time.is_finite() && graph.states() > 0, "a chain, and a finite time")?;
    let rate = graph.uniform_rate().max(time.recip());
    let (Some(forward), Some(backward)) = (Step::forward(graph, rate), Step::backward(graph, rate)) else {
        return Err(Error::Exhausted);
    };
    let unit = HEADROOM / (largest(payoff.at_end) + largest(payoff.running) * (time + skipped));
    let earning = payoff.support().enumerate().filter(|&(_, earns)| earns);
    let rewards = earning.map(|(x, _)| (x, [payoff.at_end[x] * unit, payoff.running[x] * unit / rate])).collect();
    let stride = steps.isqrt() + 1;
    let sweep = Sweep { graph, rate, forward, backward, rewards, chances: poisson(rate * time, steps), stride };

    let middle = steps / 2 / stride * stride;
    let prepare =
        |job| if job == 0 { sweep.laws(&mut meter.clone()) } else { sweep.values(middle, &mut meter.clone()) };
    let prepared = all_in_order(2, threads, prepare)?;
    let (kept, values) = (&prepared[0], &prepared[1][0]);
    let stretch = Stretch::new(&sweep, middle, [&kept[middle / stride], values], skipped * rate, meter)?;
    let halves = [(0..middle, stretch.first_values()), (middle..steps + 1, sweep.forward.vector([]))];
    let sum = |job: usize| sweep.sum(kept, halves[job].0.clone(), halves[job].1.clone(), &mut meter.clone());
    let Ok([mut sums, late]) = <[Exposure; 2]>::try_from(all_in_order(2, threads, sum)?) else {
        return Err(Error::Exhausted);
    };
    stretch.add(&sweep, &late, &mut sums);

    let answer: f64 = sums.ends.iter().sum();
    if !answer.is_normal() {
        return Err(Error::Exhausted);
    }
    sums.edges.iter_mut().chain(&mut sums.stays).for_each(|sum| *sum = *sum / answer / rate);
    sums.ends.iter_mut().for_each(|sum| *sum /= answer);
    Ok((sums, answer.ln() - HEADROOM.ln() - unit.ln()))
}

/// The settled time in the middle, counted in steps.
struct Stretch<'a> {
    law: &'a [f64],
    values: &'a [f64],
    /// By how much the values at its end grow with one more step.
    slopes: Vec<f64>,
    /// The share of the law that lasts through it, the share that does not, and ∫ exp(−θ t) dt and ∫ t exp(−θ t) dt.
    lasting: f64,
    lost: f64,
    integrals: [f64; 2],
}

impl<'a> Stretch<'a> {
    fn new(sweep: &Sweep, step: usize, [law, values]: [&'a Vec<f64>; 2], span: f64, meter: &mut Meter) -> Result<Self> {
        let (graph, mut slopes) = (sweep.graph, values.clone());
        sweep.step_back(step.saturating_sub(1), &mut slopes, &mut values.clone(), meter)?;
        for (slope, value) in slopes.iter_mut().zip(values) {
            *slope = Some(*slope - value).filter(|change| change.abs() > STILL * value).unwrap_or(0.0);
        }
        let live = (0..graph.states()).filter(|&x| !graph.is_absorbing(x));
        let leak = |x: usize| graph.row(x).filter(|&(y, _)| graph.is_absorbing(y)).map(|(_, rate)| rate).sum::<f64>();
        let (leaving, mass) = live.fold((0.0, f64::MIN_POSITIVE), |(a, b), x| (a + law[x] * leak(x), b + law[x]));
        let decay = leaving / mass / sweep.rate;
        let [first, second, _] = moments(decay, span);
        let (lasting, lost) = ((-decay * span).exp(), -(-decay * span).exp_m1());
        Ok(Self { law, values, slopes, lasting, lost, integrals: [first, second] })
    }

    fn first_values(&self) -> Vec<f64> {
        self.values.iter().zip(&self.slopes).map(|(value, slope)| value + slope * self.integrals[0]).collect()
    }

    /// Adds its own sums and the `late` ones, which were found without it.
    fn add(&self, sweep: &Sweep, late: &Exposure, sums: &mut Exposure) {
        let (graph, [first, second]) = (sweep.graph, self.integrals);
        let worth = |y: usize| self.values[y] * first + self.slopes[y] * second;
        let mut edges = sums.edges.iter_mut().zip(&late.edges);
        for (x, &law) in self.law.iter().enumerate().take(graph.states()) {
            sums.stays[x] += law * worth(x) + self.lasting * late.stays[x];
            sums.ends[x] += self.lasting * late.ends[x];
            sums.ends[x] += if graph.is_absorbing(x) { law * self.lost * self.values[x] } else { 0.0 };
            for ((y, rate), (sum, late)) in graph.row(x).zip(&mut edges) {
                *sum += law * worth(y) + self.lasting * late;
                sums.ends[y] += if graph.is_absorbing(y) { law * rate / sweep.rate * worth(y) } else { 0.0 };
            }
        }
        sweep.rewards.iter().for_each(|&(x, [_, running])| sums.ends[x] += self.law[x] * running * first);
    }
}

/// For each number of steps, the chance of just so many and that of more.
fn poisson(mean: f64, most: usize) -> Vec<[f64; 2]> {
    let mut weight = Wide::exp(-mean);
    let next = |k: usize| {
        let following = weight * Wide::from(mean / (k + 1) as f64);
        [std::mem::replace(&mut weight, following).to_f64(), 0.0]
    };
    let mut chances: Vec<[f64; 2]> = (0..=most).map(next).collect();
    (0..most).rev().for_each(|k| chances[k][1] = chances[k + 1][0] + chances[k + 1][1]);
    chances
}

struct Sweep<'a> {
    graph: Graph<'a>,
    rate: f64,
    forward: Step<f64>,
    backward: Step<f64>,
    /// The states that earn, with what they earn at the end and in a step.
    rewards: Vec<(usize, [f64; 2])>,
    chances: Vec<[f64; 2]>,
    /// The steps from one law that is kept to the next.
    stride: usize,
}

impl Sweep<'_> {
    /// The laws that are kept.
    fn laws(&self, meter: &mut Meter) -> Result<Vec<Vec<f64>>> {
        let (mut law, mut next, mut kept) = (self.forward.vector([HEADROOM]), self.forward.vector([]), Vec::new());
        for k in 0..self.chances.len() {
            if k % self.stride == 0 {
                kept.push(law.clone());
            }
            meter.spend(self.forward.apply(&law, &mut next, law.len()))?;
            std::mem::swap(&mut law, &mut next);
        }
        Ok(kept)
    }

    /// What is earned from step `first` on, as a list of one.
    fn values(&self, first: usize, meter: &mut Meter) -> Result<Vec<Vec<f64>>> {
        let (mut values, mut scratch) = (self.backward.vector([]), self.backward.vector([]));
        (first..self.chances.len()).rev().try_for_each(|k| self.step_back(k, &mut values, &mut scratch, meter))?;
        Ok(vec![values])
    }

    /// What is earned at step `k`, in each state that earns.
    fn earned(&self, k: usize) -> impl Iterator<Item = (usize, f64)> {
        let [last, later] = self.chances[k];
        self.rewards.iter().map(move |&(state, [at_end, running])| (state, last * at_end + later * running))
    }

    fn step_back(&self, k: usize, values: &mut Vec<f64>, scratch: &mut Vec<f64>, meter: &mut Meter) -> Result<()> {
        std::mem::swap(values, scratch);
        meter.spend(self.backward.apply(scratch, values, scratch.len()))?;
        self.earned(k).for_each(|(state, earned)| values[state] += earned);
        Ok(())
    }

    /// The sums over some `steps`, which begin at a law that is `kept`, given the `values` after the last.
    fn sum(&self, kept: &[Vec<f64>], steps: Range<usize>, mut values: Vec<f64>, meter: &mut Meter) -> Result<Exposure> {
        let (graph, size) = (self.graph, self.graph.states());
        let mut sums = Exposure { edges: vec![0.0; graph.rates.len()], stays: vec![0.0; size], ends: vec![0.0; size] };
        let sources: Vec<u32> = (0..size).flat_map(|x| graph.row(x).map(move |_| x as u32)).collect();
        let (mut laws, mut scratch) = (vec![values.clone(); self.stride], values.clone());
        for first in steps.clone().step_by(self.stride).rev() {
            let count = self.stride.min(steps.end - first);
            laws[0].copy_from_slice(&kept[first / self.stride]);
            for k in 1..count {
                let (done, rest) = laws.split_at_mut(k);
                meter.spend(self.forward.apply(&done[k - 1], &mut rest[0], size))?;
            }
            for (k, law) in (first..first + count).zip(&laws[..count]).rev() {
                let pairs = sums.edges.iter_mut().zip(sources.iter().zip(graph.successors));
                pairs.for_each(|(sum, (&x, &y))| *sum += law[x as usize] * values[y as usize]);
                sums.stays.iter_mut().zip(law.iter().zip(&values)).for_each(|(sum, (p, h))| *sum += p * h);
                self.earned(k).for_each(|(state, earned)| sums.ends[state] += law[state] * earned);
                self.step_back(k, &mut values, &mut scratch, meter)?;
            }
        }
        Ok(sums)
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::{Chain, metered};
    use super::super::transient;
    use super::*;

    #[test]
    fn it_gives_the_derivative_by_a_rate() {
        let chain = |down: f64| Chain::lattice(7, 2, 0.3, down, false);
        let (at_end, running) = (chain(1.0).indicator(|x| x % 7 == 6), chain(1.0).indicator(|x| x == 48));
        let payoff = Payoff { at_end: &at_end, running: &running };
        let log = |down: f64| metered(|meter| transient(chain(down).graph(), &[payoff], 9.0, meter)).unwrap()[0];
        let (chain, span) = (chain(2.0), Span { time: 9.0, steps: 200, skipped: 0.0 });
        let found = metered(|meter| exposure(chain.graph(), &payoff, span, 2, meter)).unwrap().0;
        let edges = (0..49).flat_map(|x| chain.graph().row(x).map(move |(y, rate)| (x, y, rate))).zip(&found.edges);
        let downs = edges.filter(|&((x, y, _), _)| y < x).map(|((x, _, rate), pair)| rate * (pair - found.stays[x]));
        assert!((downs.sum::<f64>() - (log(2.0002) - log(1.9998)) / 2e-4).abs() < 1e-6);
    }

    #[test]
    fn a_settled_stretch_changes_nothing() {
        for (stops, is_running) in [(true, false), (false, false), (false, true)] {
            let chain = Chain::lattice(4, 2, 0.2, 2.0, stops);
            let (top, none) = (chain.indicator(|x| x % 4 == 3), vec![0.0; 16]);
            let (at_end, running) = if is_running { (&none, &top) } else { (&top, &none) };
            let [(whole, log), (short, short_log)] =
                [(900.0, 5000, 0.0), (200.0, 1300, 700.0)].map(|(time, steps, skipped)| {
                    let (payoff, span) = (Payoff { at_end, running }, Span { time, steps, skipped });
                    metered(|meter| exposure(chain.graph(), &payoff, span, 1, meter)).unwrap()
                });
            let pairs = whole.edges.iter().chain(&whole.ends).zip(short.edges.iter().chain(&short.ends));
            assert!((log - short_log).abs() < 1e-9 && pairs.into_iter().all(|(a, b)| (a - b).abs() <= 1e-9 * a));
        }
    }
}
