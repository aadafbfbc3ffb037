//! A few states, drawn with replacement from a stream of weighted offers.

use rand::RngExt;

use crate::Rng;

#[derive(Default)]
pub(super) struct Pool {
    pub total: f64,
    states: Vec<i32>,
    /// The total at which each state gives way. Drawing that in advance spares most offers a random number.
    limits: Vec<f64>,
    least_limit: f64,
}

impl Pool {
    pub fn new(size: usize, dimension: usize) -> Self {
        Self { total: 0.0, states: vec![0; size * dimension], limits: vec![0.0; size], least_limit: 0.0 }
    }

    /// Counts an offer, and tells whether it must be handed to [`Self::keep`].
    #[inline]
    pub fn wants(&mut self, weight: f64) -> bool {
        self.total += weight;
        self.total > self.least_limit
    }

    pub fn keep(&mut self, state: &[i32], rng: &mut Rng) {
        self.least_limit = f64::INFINITY;
        for (slot, limit) in self.states.chunks_mut(state.len()).zip(&mut self.limits) {
            if self.total > *limit {
                slot.copy_from_slice(state);
                *limit = self.total / (1.0 - rng.random::<f64>());
            }
            self.least_limit = self.least_limit.min(*limit);
        }
    }

    /// Moves the states into `drawn`, if there was any offer, and begins again with room for `size`.
    pub fn drain(&mut self, drawn: &mut Vec<i32>, size: usize, dimension: usize) {
        if self.total > 0.0 {
            std::mem::swap(drawn, &mut self.states);
        }
        self.states.resize(size * dimension, 0);
        self.limits.clear();
        self.limits.resize(size, 0.0);
        (self.total, self.least_limit) = (0.0, 0.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::random_stream;

    #[test]
    fn states_are_drawn_by_their_weights() {
        let (mut pool, mut rng, mut drawn) = (Pool::new(40_000, 1), random_stream(1, 2, 3), Vec::new());
        for (state, weight) in [1e-50, 5e-50, 0.0, 4e-50].into_iter().enumerate() {
            if pool.wants(weight) {
                pool.keep(&[state as i32], &mut rng);
            }
        }
        pool.drain(&mut drawn, 1, 1);
        for (state, share) in [0.1, 0.5, 0.0, 0.4].into_iter().enumerate() {
            let found = drawn.iter().filter(|&&x| x == state as i32).count() as f64 / 40_000.0;
            assert!((found - share).abs() < 0.01, "{state}: {found}");
        }
    }
}
