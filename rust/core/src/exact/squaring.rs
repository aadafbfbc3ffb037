//! Long horizons on small chains: `P(2h) = P(h)²` with dense matrices, at a cost logarithmic in the horizon.
//!
//! Plain squaring doubles the error in a row's sum each time, which soon swamps a slow rate. Rescaling every row to
//! sum to one removes that error without a subtraction.

use super::MEMORY;
use super::horizon::{Horizon, TAIL};
use super::real::{Real, add_scaled, dot, sum};
use crate::control::{Meter, Result};
use crate::wide::Wide;

/// Probabilities below this are dropped in `f64`.
const FLOOR: f64 = 1e-299;

/// Enough halvings that a piece of the horizon holds half a step on average, even on a path through every state.
fn halvings(horizon: &Horizon) -> i32 {
    (horizon.steps() + horizon.graph.states() as f64).log2().ceil() as i32 + 1
}

/// Enough terms that no piece is likely to hold more steps.
fn terms(halvings: i32) -> usize {
    let (mut terms, mut excess) = (0, f64::from(halvings) - (TAIL / 100.0).log2());
    while excess > 0.0 {
        terms += 1;
        excess -= (2.0 * terms as f64).log2();
    }
    terms
}

/// The predicted work, infinite if memory would not suffice.
pub fn work<T: Real>(horizon: &Horizon) -> f64 {
    let (states, halvings) = (horizon.graph.states() as f64, halvings(horizon));
    if 2.0 * states * states * size_of::<T>() as f64 > MEMORY {
        return f64::INFINITY;
    }
    let series = (terms(halvings) as u64 * horizon.graph.size() * T::SPARSE_COST) as f64 * states;
    series + f64::from(halvings) * states * states * (states * T::DENSE_COST + 4.0 * T::SPARSE_COST as f64)
}

/// The answers, or `None` if underflow may have mattered.
pub fn square<T: Real>(horizon: &Horizon, meter: &mut Meter) -> Result<Option<Vec<Wide>>> {
    let (states, halvings) = (horizon.graph.states(), halvings(horizon));
    let piece = (0..halvings).fold(Wide::from(horizon.time), |time, _| time * Wide::from(0.5));
    let scale = Wide::from(T::HEADROOM.sqrt());
    let mut matrix = first_matrix::<T>(horizon, piece, meter)?;
    let mut earned: Vec<_> =
        horizon.payoffs.iter().map(|payoff| first_earnings(horizon, piece, payoff.running)).collect();
    let mean = |row: &[T], values: &[Wide]| sum(row.iter().zip(values).map(|(p, &value)| p.wide() * value)) / scale;
    for _ in 0..halvings {
        for earned in earned.iter_mut().filter(|earned| earned.iter().any(|value| !value.is_zero())) {
            *earned = matrix.chunks(states).zip(earned.iter()).map(|(row, &first)| first + mean(row, earned)).collect();
            meter.spend(matrix.len() as u64 * Wide::SPARSE_COST)?;
        }
        matrix = squared(&matrix, states, meter)?;
    }
    let law: Vec<Wide> = matrix[..states].iter().map(|p| p.wide() / scale).collect();
    let at_end = |rewards: &[f64]| dot(&law, &rewards.iter().map(|&reward| reward.into()).collect::<Vec<_>>());
    let values: Vec<Wide> =
        horizon.payoffs.iter().zip(earned).map(|(p, earned)| at_end(p.at_end) + earned[0]).collect();
    let ln_noise = (1e20 * FLOOR).ln() + f64::from(halvings) * std::f64::consts::LN_2;
    Ok((!T::NARROW || horizon.clears(&values, ln_noise)).then_some(values))
}

/// `factor × (rate I + Q)` times a matrix with `width` columns.
fn stepped<T: Real>(horizon: &Horizon, factor: Wide, matrix: &[T], width: usize) -> Vec<T> {
    let mut product = vec![T::ZERO; matrix.len()];
    for (state, row) in product.chunks_mut(width).enumerate() {
        for (next, rate) in horizon.graph.row(state).chain([(state, horizon.rate - horizon.graph.exit_rate(state))]) {
            add_scaled(row, T::from_wide(factor * rate.into()), &matrix[next * width..][..width]);
        }
    }
    product
}

/// The transition matrix over `piece`, by Horner's rule on the uniformised series.
fn first_matrix<T: Real>(horizon: &Horizon, piece: Wide, meter: &mut Meter) -> Result<Vec<T>> {
    let states = horizon.graph.states();
    let mut matrix = vec![T::ZERO; states * states];
    for k in (1..=terms(halvings(horizon)) + 1).rev() {
        meter.spend(horizon.graph.size() * states as u64 * T::SPARSE_COST)?;
        matrix = stepped(horizon, piece / Wide::from(k as f64), &matrix, states);
        matrix.iter_mut().step_by(states + 1).for_each(|entry| *entry += T::from(T::HEADROOM));
    }
    matrix.chunks_mut(states).for_each(rescale);
    Ok(matrix)
}

/// What each state earns over `piece`.
fn first_earnings(horizon: &Horizon, piece: Wide, running: &[f64]) -> Vec<Wide> {
    // After `k` steps, `term` is the reward rate times the Poisson weight, and `earned` the earlier rewards times it.
    let steps = piece * horizon.rate.into();
    let mut term: Vec<Wide> = running.iter().map(|&reward| Wide::from(reward) * Wide::exp(-steps.to_f64())).collect();
    let (mut earned, mut total) = (vec![Wide::ZERO; running.len()], vec![Wide::ZERO; running.len()]);
    for k in 1..=terms(halvings(horizon)) + 1 {
        let share = piece / Wide::from(k as f64);
        for ((earned, total), &term) in earned.iter_mut().zip(&mut total).zip(&term) {
            *earned = (*earned * horizon.rate.into() + term) * share;
            *total += *earned;
        }
        term = stepped(horizon, share, &term, 1);
    }
    total
}

fn squared<T: Real>(matrix: &[T], states: usize, meter: &mut Meter) -> Result<Vec<T>> {
    let mut product = vec![T::ZERO; matrix.len()];
    let chunk = states * if T::NARROW { 96 } else { 1 };
    for (left, rows) in matrix.chunks(chunk).zip(product.chunks_mut(chunk)) {
        T::add_product([left.len() / states, states, states], (left, states), (matrix, states), (rows, states));
        rows.chunks_mut(states).for_each(rescale);
        meter.spend((left.len() as f64 * (states as f64 * T::DENSE_COST + 4.0)) as u64)?;
    }
    Ok(product)
}

/// Makes the row sum to the root of the headroom, so that products neither overflow nor turn subnormal.
fn rescale<T: Real>(row: &mut [T]) {
    let factor = T::from(T::HEADROOM.sqrt()) / sum(row.iter().copied());
    row.iter_mut().for_each(|entry| *entry = entry.flush(FLOOR * T::HEADROOM) * factor);
}
