//! Each method against a closed form or an independent method.

use proptest::prelude::*;

use super::horizon::Horizon;
use super::system::System;
use super::transient::frontier;
use super::*;
use crate::control::{Error, Meter, Stop};
use crate::wide::Wide;

#[derive(Debug, Default)]
pub(super) struct Chain {
    offsets: Vec<u32>,
    successors: Vec<u32>,
    rates: Vec<f64>,
    coordinates: Vec<i32>,
}

impl Chain {
    fn new(states: usize, row: impl Fn(usize) -> Vec<(usize, f64)>) -> Self {
        let mut chain = Self { offsets: vec![0], ..Self::default() };
        for state in 0..states {
            for (next, rate) in row(state).into_iter().filter(|&(next, _)| next != state) {
                chain.successors.push(next as u32);
                chain.rates.push(rate);
            }
            chain.offsets.push(chain.rates.len() as u32);
        }
        chain
    }

    /// Independent birth-death coordinates in `0..side`. With `stops`, the first one's top level absorbs.
    pub(super) fn lattice(side: usize, dimension: u32, up: f64, down: f64, stops: bool) -> Self {
        let strides = || (0..dimension).map(|axis| side.pow(axis));
        let moves = |x: usize, stride: usize| {
            let level = x / stride % side;
            [(level + 1 < side).then(|| (x + stride, up)), (level > 0).then(|| (x - stride, down))]
        };
        let states = side.pow(dimension);
        let row = |x| strides().filter(|_| !stops || x % side + 1 < side).flat_map(|s| moves(x, s)).flatten().collect();
        let coordinates = (0..states).flat_map(|x| strides().map(move |stride| (x / stride % side) as i32)).collect();
        Self { coordinates, ..Self::new(states, row) }
    }

    pub(super) fn graph(&self) -> Graph<'_> {
        let Self { offsets, successors, rates, coordinates } = self;
        Graph { offsets, successors, rates, coordinates, dimension: coordinates.len() / (offsets.len() - 1) }
    }

    pub(super) fn indicator(&self, holds: impl Fn(usize) -> bool) -> Vec<f64> {
        (0..self.graph().states()).map(|state| f64::from(holds(state))).collect()
    }
}

pub(super) fn metered<T>(work: impl FnOnce(&mut Meter) -> T) -> T {
    work(&mut Meter::new(&Stop::default(), 1 << 36))
}

#[track_caller]
fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!(actual == expected || (actual - expected).abs() < tolerance, "{actual} is not {expected}");
}

/// The logarithm of a birth-death chain's mean time from level 0 to `top`.
fn ln_passage_time(top: usize, up: f64, down: f64) -> f64 {
    let next = |time: Wide| (Wide::from(1.0) + time * down.into()) / up.into();
    (0..top).fold((Wide::ZERO, Wide::ZERO), |(time, total), _| (next(time), total + next(time))).1.ln()
}

/// The logarithm of the chance that a Poisson variable is at least `count`.
fn ln_poisson_tail(mean: f64, count: usize) -> f64 {
    let terms = (1..count + 5000)
        .scan(Wide::exp(-mean), |term, k| Some(std::mem::replace(term, *term * (mean / k as f64).into())));
    real::sum(terms.skip(count)).ln()
}

fn random_chain(decades: f64) -> impl Strategy<Value = (Chain, Vec<f64>)> {
    let row = prop::collection::vec((0..1000usize, -decades..0.0), 0..5);
    prop::collection::vec((row, 0..4), 1..60).prop_map(|rows| {
        let row = |x: usize| rows[x].0.iter().map(|&(y, power)| (y % rows.len(), 10f64.powf(power))).collect();
        (Chain::new(rows.len(), row), rows.iter().map(|row| f64::from(row.1 == 0)).collect())
    })
}

#[test]
fn passage_times_match_the_closed_form_at_any_magnitude() {
    for (side, dimension, up) in
        [(5000, 1, 0.5), (60, 2, 0.5), (30, 2, 1e-15), (12, 3, 1e-3), (3, 7, 1e-9), (3, 6, 1e-200)]
    {
        let mut chain = Chain::lattice(side, dimension, up, 1.0, true);
        let source = chain.indicator(|x| x % side + 1 < side);
        for _with_and_without_coordinates in 0..2 {
            let logs = metered(|meter| solve(chain.graph(), &[&source], 0.0, meter)).unwrap();
            assert_close(logs[0][0], ln_passage_time(side - 1, up, 1.0), 1e-10);
            chain.coordinates.clear();
        }
    }
}

#[test]
fn ruin_probabilities_survive_underflow() {
    // From `start` the walk must climb to 2000 before it falls to 0. States are numbered from `start`.
    for start in [1, 1990] {
        let (level, state) = (|x| (x + start) % 2001, |level| (level + 2001 - start) % 2001);
        let row =
            |l: usize| if l.is_multiple_of(2000) { vec![] } else { vec![(state(l + 1), 1.0), (state(l - 1), 2.0)] };
        let chain = Chain::new(2001, |x| row(level(x)));
        let logs =
            metered(|meter| solve(chain.graph(), &[&chain.indicator(|x| level(x) == 2000)], 0.0, meter)).unwrap();
        assert_close(logs[0][0], (start as f64 - 2000.0) * 2f64.ln() + (-0.5f64.powi(start as i32)).ln_1p(), 1e-10);
        assert!((0..2001).all(|x| logs[0][x].is_finite() == (level(x) > 0)));
    }
}

#[test]
fn a_small_allowance_and_bad_input_are_refused() {
    let chain = Chain::lattice(40, 2, 1.0, 1.0, true);
    let (ones, stop) = (chain.indicator(|_| true), Stop::default());
    let payoff = Payoff { at_end: &ones, running: &ones };
    let meter = || Meter::new(&stop, 200_000);
    assert_eq!(solve(chain.graph(), &[&ones], 0.0, &mut meter()), Err(Error::Exhausted));
    assert_eq!(transient(chain.graph(), &[payoff], 1e4, &mut meter()), Err(Error::Exhausted));
    assert_eq!(profile(chain.graph(), &payoff, &[1e4], &mut meter()), Err(Error::Exhausted));
    assert!(matches!(solve(chain.graph(), &[&[1.0]], 0.0, &mut meter()), Err(Error::Argument(_))));
    assert!(matches!(transient(chain.graph(), &[payoff], f64::NAN, &mut meter()), Err(Error::Argument(_))));
}

#[test]
fn poisson_tails_are_cut_relative_to_the_answer() {
    for (count, time) in [(3, 2.0), (100, 1.0), (250, 1.0), (900, 0.5), (1500, 1400.0)] {
        let chain = Chain::new(count + 1, |x| if x < count { vec![(x + 1, 1.0)] } else { vec![] });
        let payoff = Payoff { at_end: &chain.indicator(|x| x == count), running: &chain.indicator(|_| false) };
        let logs = metered(|meter| transient(chain.graph(), &[payoff], time, meter)).unwrap();
        assert_close(logs[0], ln_poisson_tail(time, count), 1e-10);
        let logs = metered(|meter| profile(chain.graph(), &payoff, &[time / 100.0, time], meter)).unwrap();
        assert_close(logs[0][0], ln_poisson_tail(time / 100.0, count), 0.1);
        assert_close(logs[1][1], ln_poisson_tail(time, count - 1), 0.1);
    }
}

#[test]
fn long_horizons_follow_the_exponential_law() {
    // Failure is so rare beside repair that its time is exponential, to within the ratio of the two scales.
    for (side, dimension, up, time) in
        [(4, 1, 1e-6, 1e17), (4, 6, 1e-6, 1e17), (4, 5, 1e-150, 1e14), (4, 1, 1e-150, 1e14)]
    {
        let chain = Chain::lattice(side, dimension, up, 1.0, true);
        let payoff =
            Payoff { at_end: &chain.indicator(|x| x % side == side - 1), running: &chain.indicator(|_| false) };
        let ln_lifetimes = f64::ln(time) - ln_passage_time(side - 1, up, 1.0);
        let expected = if ln_lifetimes < -40.0 { ln_lifetimes } else { (-(-ln_lifetimes.exp()).exp_m1()).ln() };
        assert_close(metered(|meter| transient(chain.graph(), &[payoff], time, meter)).unwrap()[0], expected, 1e-9);
        if dimension == 1 {
            assert_close(
                metered(|meter| profile(chain.graph(), &payoff, &[1.0, time], meter)).unwrap()[1][0],
                expected,
                0.1,
            );
        }
    }
}

#[test]
fn a_profile_on_a_small_budget_is_coarse_but_close() {
    let (chain, time) = (Chain::lattice(30, 2, 0.5, 1.0, true), 1e5);
    let payoff = Payoff { at_end: &chain.indicator(|x| x % 30 == 29), running: &chain.indicator(|_| false) };
    let stop = Stop::default();
    let coarse = profile(chain.graph(), &payoff, &[time / 2.0, time], &mut Meter::new(&stop, 10_000_000)).unwrap();
    assert_close(coarse[1][0], time.ln() - ln_passage_time(29, 0.5, 1.0), 0.01);
}

#[test]
fn extrapolation_agrees_with_squaring() {
    for (up, stops) in [(0.3, true), (0.05, true), (1e-4, true), (0.1, false)] {
        let chain = Chain::lattice(6, 2, up, 1.0, stops);
        let (top, low, none) =
            (chain.indicator(|x| x % 6 == 5), chain.indicator(|x| x == 1), chain.indicator(|_| false));
        for (at_end, running) in [(&top, &none), (&none, &top), (&low, &none), (&none, &low)] {
            let (graph, payoffs) = (chain.graph(), vec![Payoff { at_end, running }]);
            let horizon = Horizon { graph, payoffs, time: 2e4, rate: graph.uniform_rate(), has_leader: true };
            let settled = metered(|meter| settling::extrapolate::<f64>(&horizon, u64::MAX, meter)).unwrap().unwrap();
            let squared = metered(|meter| squaring::square::<Wide>(&horizon, meter)).unwrap().unwrap();
            assert_close(settled[0].ln(), squared[0].ln(), 1e-9);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn closed_classes_are_the_states_that_always_return((chain, _) in random_chain(1.0)) {
        let (classes, states) = (closed_classes(chain.graph()), chain.graph().states());
        let to: Vec<_> = (0..states).map(|y| can_reach(chain.graph(), &Vec::from_iter((0..states).map(|x| x == y)))).collect();
        for x in 0..states {
            prop_assert_eq!(classes[x] >= 0, (0..states).all(|y| !to[y][x] || to[x][y]));
            prop_assert!(classes[x] < 0 || (0..states).all(|y| to[y][x] == (classes[y] == classes[x])));
        }
    }

    #[test]
    fn solutions_satisfy_their_equations((chain, b) in random_chain(20.0), discount in prop_oneof![Just(0.0), 0.0..1.0]) {
        let graph = chain.graph();
        let logs = metered(|meter| solve(graph, &[&b], discount, meter)).unwrap().remove(0);
        let positive = can_reach(graph, &Vec::from_iter(b.iter().map(|&b| b > 0.0)));
        for x in 0..graph.states() {
            prop_assert_eq!(logs[x] > f64::NEG_INFINITY, positive[x]);
            let inflow = graph.row(x).map(|(y, rate)| rate * logs[y].exp()).sum::<f64>() + b[x];
            let total = if graph.is_absorbing(x) { 1.0 } else { graph.exit_rate(x) + discount };
            assert_close(logs[x], (inflow / total).ln(), 1e-11);
        }
    }

    #[test]
    fn iteration_agrees_with_elimination((chain, b) in random_chain(6.0)) {
        let (graph, system) = (chain.graph(), System::new(chain.graph(), |x| !chain.graph().is_absorbing(x)));
        prop_assume!(system.len() > 0);
        let logs = metered(|meter| solve(graph, &[&b], 0.01, meter)).unwrap().remove(0);
        let loads = [system.load(|x| b[x].into(), 0.01)];
        let values = metered(|meter| iteration::iterate(&system, 0.01, &loads, (1e-11, u64::MAX), meter)).unwrap();
        system.states.iter().zip(&values[0]).for_each(|(&x, value)| assert_close(value.ln(), logs[x as usize], 1e-10));
    }

    #[test]
    fn stepping_squaring_and_profiles_agree((chain, b) in random_chain(8.0), power in -3.0..3.7, runs: bool) {
        let (graph, none, time) = (chain.graph(), chain.indicator(|_| false), 10f64.powf(power));
        prop_assume!(!graph.is_absorbing(0) && can_reach(graph, &Vec::from_iter(b.iter().map(|&b| b > 0.0)))[0]);
        let payoff = if runs { Payoff { at_end: &none, running: &b } } else { Payoff { at_end: &b, running: &none } };
        let horizon = Horizon { graph, payoffs: vec![payoff], time, rate: graph.uniform_rate(), has_leader: true };
        let expected = metered(|meter| transient(graph, &[payoff], time, meter)).unwrap()[0];
        let stepped = metered(|meter| horizon.step::<f64>(&frontier(graph), meter)).unwrap();
        let squared = metered(|meter| squaring::square::<f64>(&horizon, meter)).unwrap();
        stepped.into_iter().chain(squared).for_each(|values| assert_close(values[0].ln(), expected, 1e-10));
        let rough = metered(|meter| profile(graph, &payoff, &[0.0, time / 2.0, time], meter)).unwrap();
        assert_close(rough[0][0], payoff.at_end[0].ln(), 1e-12);
        assert_close(rough[2][0], expected, if runs { 0.3 } else { f64::INFINITY });
    }
}
