//! A few states, drawn with replacement from a stream of weighted offers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::RngExt;

use crate::Rng;

#[derive(Default)]
pub(super) struct Pool {
    pub total: f64,
    /// The least of the `limits`.
    least_limit: f64,
    states: Vec<i32>,
    /// The bits of the total at which each place gives way. Drawing that in advance spares most offers a random number.
    limits: BinaryHeap<Reverse<(u64, u32)>>,
    size: usize,
}

impl Pool {
    pub fn new(size: usize) -> Self {
        Self { size, ..Self::default() }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// Counts an offer, and tells whether it must be handed to [`Self::keep`].
    #[inline]
    pub fn wants(&mut self, weight: f64) -> bool {
        self.total += weight;
        self.total > self.least_limit
    }

    pub fn keep(&mut self, state: &[i32], rng: &mut Rng) {
        if self.limits.is_empty() {
            self.states.clear();
            (0..self.size).for_each(|_| self.states.extend_from_slice(state));
            return self.draw_limits(rng);
        }
        while let Some(mut first) = self.limits.peek_mut().filter(|first| f64::from_bits(first.0.0) < self.total) {
            self.states[first.0.1 as usize * state.len()..][..state.len()].copy_from_slice(state);
            first.0.0 = limit(self.total, rng);
        }
        self.least_limit = self.limits.peek().map_or(f64::INFINITY, |first| f64::from_bits(first.0.0));
    }

    /// Takes in the offers to another of the same size.
    pub fn absorb(&mut self, other: &Self, rng: &mut Rng) {
        self.total += other.total;
        if self.limits.is_empty() {
            self.states.clone_from(&other.states);
        } else if other.total > 0.0 {
            let dimension = self.states.len() / self.size;
            for (own, theirs) in self.states.chunks_mut(dimension).zip(other.states.chunks(dimension)) {
                if rng.random::<f64>() * self.total < other.total {
                    own.copy_from_slice(theirs);
                }
            }
        }
        if self.total > 0.0 {
            self.draw_limits(rng);
        }
    }

    /// Moves the states into `drawn`, if there was any offer, and begins again with room for `size`.
    pub fn drain(&mut self, drawn: &mut Vec<i32>, size: usize) {
        if self.total > 0.0 {
            std::mem::swap(drawn, &mut self.states);
        }
        self.limits.clear();
        (self.total, self.least_limit, self.size) = (0.0, 0.0, size);
    }

    fn draw_limits(&mut self, rng: &mut Rng) {
        self.limits.clear();
        self.limits.extend((0..self.size as u32).map(|place| Reverse((limit(self.total, rng), place))));
        self.least_limit = self.limits.peek().map_or(f64::INFINITY, |first| f64::from_bits(first.0.0));
    }
}

fn limit(total: f64, rng: &mut Rng) -> u64 {
    (total / (1.0 - rng.random::<f64>())).to_bits()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::random_stream;

    #[test]
    fn states_are_drawn_by_their_weights() {
        let (mut pools, mut rng, mut drawn) = ([40_000; 2].map(Pool::new), random_stream(1, 2, 3), Vec::new());
        for (state, (pool, weight)) in
            [(0, 1e-50), (1, 3e-50), (1, 0.0), (1, 2e-50), (0, 4e-50)].into_iter().enumerate()
        {
            if pools[pool].wants(weight) {
                pools[pool].keep(&[state as i32], &mut rng);
            }
            if state == 3 {
                let [own, other] = &mut pools;
                own.absorb(other, &mut rng);
            }
        }
        pools[0].drain(&mut drawn, 1);
        for (state, share) in [0.1, 0.3, 0.0, 0.2, 0.4].into_iter().enumerate() {
            let found = drawn.iter().filter(|&&x| x == state as i32).count() as f64 / 40_000.0;
            assert!((found - share).abs() < 0.01, "{state}: {found}");
        }
    }
}
