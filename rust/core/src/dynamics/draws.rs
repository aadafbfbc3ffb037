//! Random numbers for many walkers at once.

use rand::Rng as _;

use crate::Rng;
use crate::lanes::{Lanes, Pack, lanes, normal_ln};

/// A xoshiro256++ generator (Blackman and Vigna, 2021) for each lane. The numbers stand for their bits.
pub(super) struct Draws([Lanes; 4]);

impl Draws {
    pub fn seeded(rng: &mut Rng) -> Self {
        let mut parts = [lanes(|_| 0.0); 4];
        parts.iter_mut().for_each(|part| part.fill_with(|| f64::from_bits(rng.next_u64())));
        Self(parts)
    }

    #[inline(always)]
    pub fn words<P: Pack>(&mut self) -> P {
        let (a, b, c, d) = (P::of(&self.0[0]), P::of(&self.0[1]), P::of(&self.0[2]), P::of(&self.0[3]));
        let (ac, bd) = (a.xor(c), b.xor(d));
        self.0 = [a.xor(bd).lanes(), b.xor(ac).lanes(), ac.xor(b.left(17)).lanes(), rotated(bd, 45).lanes()];
        rotated(a.plus(d), 23).plus(a)
    }

    /// On [0, 1), made from bits because converting 64-bit integers does not vectorise.
    #[inline(always)]
    pub fn uniforms<P: Pack>(&mut self) -> P {
        self.words::<P>().right(12).xor(P::all(1.0)) - P::all(1.0)
    }

    /// The times to the next jumps at some rates. They are +∞ where a rate is zero, of either sign.
    #[inline(always)]
    pub fn waits<P: Pack>(&mut self, rates: P) -> P {
        (P::all(0.0) - normal_ln(P::all(1.0) - self.uniforms())) / rates.abs()
    }
}

#[inline(always)]
fn rotated<P: Pack>(word: P, bits: i32) -> P {
    word.left(bits).xor(word.right(64 - bits))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::lanes::{LANES, vectorised};

    #[test]
    fn each_stream_is_the_published_generator() {
        let mut draws = Draws::seeded(&mut Rng::seed_from_u64(1));
        let seed = |i: usize| draws.0.iter().flat_map(|part| part[i].to_le_bytes()).collect::<Vec<_>>();
        let mut singles: [_; LANES] =
            std::array::from_fn(|i| rand_xoshiro::Xoshiro256PlusPlus::from_seed(seed(i).try_into().unwrap()));
        for _ in 0..3 {
            let expected: [u64; LANES] = std::array::from_fn(|lane| singles[lane].next_u64());
            assert_eq!(vectorised!(P => draws.words::<P>().lanes()).map(f64::to_bits), expected);
        }
    }
}
