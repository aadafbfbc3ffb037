//! Sharing a number of copies among particles, in proportion to `exp(log_shares)`.
//!
//! Each scheme returns, for each particle, its number of copies and the logarithm of the expected number. Dividing
//! its weight by the latter keeps the estimate unbiased, whatever the shares.

use super::Particle;
use crate::dynamics::Context;

pub(super) type Offspring = Vec<(u64, f64)>;

/// Each particle gets one of the two whole numbers next to its expectation.
pub(super) fn systematic<S>(log_shares: &[f64], copies: f64, context: &mut Context<S>) -> Offspring {
    let mut position = context.uniform();
    let draw = |log_mean: f64| {
        position += log_mean.exp();
        let whole = position as u64;
        position -= whole as f64;
        (whole, log_mean)
    };
    log_means(log_shares, copies).map(draw).collect()
}

/// Each copy picks its parent on its own, which adds variance.
pub(super) fn multinomial<S>(log_shares: &[f64], copies: f64, context: &mut Context<S>) -> Offspring {
    let mut offspring: Offspring = log_means(log_shares, copies).map(|log_mean| (0, log_mean)).collect();
    let mut sum = 0.0;
    let ends: Vec<f64> = offspring.iter().map(|(_, log_mean)| (sum += log_mean.exp(), sum).1).collect();
    if let Some((_, others)) = ends.split_last() {
        for _ in 0..context.round(copies) {
            let point = context.uniform() * copies;
            offspring[others.partition_point(|&end| end <= point)].0 += 1;
        }
    }
    offspring
}

/// The copies, with their new weights.
pub(super) fn copy<W: Clone>(parents: &[Particle<W>], offspring: Offspring) -> impl Iterator<Item = Particle<W>> {
    parents.iter().zip(offspring).flat_map(|(parent, (copies, log_mean))| {
        (0..copies).map(move |_| Particle { walker: parent.walker.clone(), log_weight: parent.log_weight - log_mean })
    })
}

fn log_means(log_shares: &[f64], copies: f64) -> impl Iterator<Item = f64> {
    let shift = copies.ln() - log_sum(log_shares);
    log_shares.iter().map(move |log| log + shift)
}

pub(super) fn log_sum(logs: &[f64]) -> f64 {
    let largest = logs.iter().fold(f64::MIN, |a, &b| a.max(b));
    largest + logs.iter().map(|log| (log - largest).exp()).sum::<f64>().ln()
}
