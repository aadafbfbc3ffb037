//! Random numbers for many walkers at once, written so that the compiler vectorises them.
//!
//! The arithmetic is the same with and without wide instructions, and so are the bits.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2};

use rand::Rng as _;

use crate::Rng;
use crate::machine::{LANES, Lanes, lanes};

/// A xoshiro256++ generator (Blackman and Vigna, 2021) for each lane.
#[repr(align(64))]
pub(super) struct Draws([[u64; LANES]; 4]);

impl Draws {
    pub fn seeded(rng: &mut Rng) -> Self {
        Self(std::array::from_fn(|_| std::array::from_fn(|_| rng.next_u64())))
    }

    #[inline(always)]
    pub fn words(&mut self) -> [u64; LANES] {
        let ([a, b, c, d], mut words) = (&mut self.0, [0; LANES]);
        for i in 0..LANES {
            words[i] = a[i].wrapping_add(d[i]).rotate_left(23).wrapping_add(a[i]);
            let (ac, bd) = (a[i] ^ c[i], b[i] ^ d[i]);
            (a[i], b[i], c[i], d[i]) = (a[i] ^ bd, b[i] ^ ac, ac ^ (b[i] << 17), bd.rotate_left(45));
        }
        words
    }

    /// On [0, 1), made from bits because converting 64-bit integers does not vectorise.
    #[inline(always)]
    pub fn uniforms(&mut self) -> Lanes {
        let words = self.words();
        lanes(|i| f64::from_bits(1f64.to_bits() | words[i] >> 12) - 1.0)
    }

    /// Of mean 1.
    #[inline(always)]
    pub fn exponentials(&mut self) -> Lanes {
        let uniforms = self.uniforms();
        let logarithms = logarithms(&lanes(|i| 1.0 - uniforms[i]));
        lanes(|i| 0.0 - logarithms[i])
    }
}

/// The natural logarithms of normal, positive numbers, with no call or branch: 2 artanh((m − 1) / (m + 1)) + e ln 2.
///
/// Short passes over all the lanes keep the processor busier than one long chain of dependent operations would.
#[inline(always)]
fn logarithms(x: &Lanes) -> Lanes {
    const WHOLE: f64 = (1u64 << 52) as f64;
    const LOW: u64 = FRAC_1_SQRT_2.to_bits();
    let bits = |i: usize| x[i].to_bits() + (1f64.to_bits() - LOW);
    let exponents = lanes(|i| f64::from_bits(WHOLE.to_bits() | bits(i) >> 52) - (WHOLE + 1023.0));
    let mantissas = lanes(|i| f64::from_bits((bits(i) & ((1 << 52) - 1)) + LOW));
    let ratios = lanes(|i| (mantissas[i] - 1.0) / (mantissas[i] + 1.0));
    let squares = lanes(|i| ratios[i] * ratios[i]);
    let mut series = lanes(|_| 2.0 / 17.0);
    for n in [13.0, 9.0, 5.0, 1.0] {
        series = lanes(|i| (series[i] * squares[i] + 2.0 / (n + 2.0)) * squares[i] + 2.0 / n);
    }
    lanes(|i| ratios[i] * series[i] + exponents[i] * LN_2)
}

#[cfg(test)]
mod tests {
    use proptest::{prop_assert, proptest};
    use rand::SeedableRng;

    use super::*;
    use crate::machine::vectorised;

    #[test]
    fn each_stream_is_the_published_generator() {
        let mut draws = Draws::seeded(&mut Rng::seed_from_u64(1));
        let seed = |i: usize| draws.0.iter().flat_map(|part| part[i].to_le_bytes()).collect::<Vec<_>>();
        let mut singles: [_; LANES] =
            std::array::from_fn(|i| rand_xoshiro::Xoshiro256PlusPlus::from_seed(seed(i).try_into().unwrap()));
        for _ in 0..3 {
            let expected: [u64; LANES] = std::array::from_fn(|lane| singles[lane].next_u64());
            assert_eq!(vectorised(|| draws.words()), expected);
        }
    }

    proptest! {
        #[test]
        fn the_logarithm_is_accurate(log in -36.0..0.0f64) {
            let x = log.exp();
            prop_assert!((logarithms(&lanes(|_| x))[0] - x.ln()).abs() <= 1e-14 * x.ln().abs());
        }
    }
}
