//! One number for each of many walkers, and arithmetic on all of them at once.
//!
//! The arithmetic is the same on every processor, whatever the width of its vectors, and so are the bits.

macro_rules! each_with {
    (#[$attribute:meta] $($function:item)*) => { $(#[$attribute] $function)* };
}

mod elementary;
mod portable;
#[cfg(target_arch = "x86_64")]
pub(crate) mod x86;

use std::ops::{Add, BitAnd, BitOr, Deref, DerefMut, Div, Mul, Sub};

pub(crate) use elementary::{entries, exp, ln, normal_ln};
pub(crate) use portable::Portable;

pub const LANES: usize = 32;

/// The numbers in memory.
#[derive(Clone, Copy, PartialEq)]
#[repr(C, align(64))] // so that no vector straddles two cache lines
pub struct Lanes([f64; LANES]);

impl Deref for Lanes {
    type Target = [f64; LANES];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Lanes {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// Unlike `array::from_fn`, this is sure to be inlined into a caller that has wider instructions.
#[inline(always)]
pub fn lanes(value: impl Fn(usize) -> f64) -> Lanes {
    let mut values = [0.0; LANES];
    for (lane, slot) in values.iter_mut().enumerate() {
        *slot = value(lane);
    }
    Lanes(values)
}

/// A set of lanes, with a bit for each.
pub type Mask = u32;

#[inline(always)]
pub fn members(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

/// The numbers in a processor's vectors. The compiler does not find these by itself in code with many selections.
pub(crate) trait Pack:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    /// The outcome of a comparison in each lane. It is false where either side is NaN.
    type Test: Copy + BitAnd<Output = Self::Test> + BitOr<Output = Self::Test>;

    fn of(lanes: &Lanes) -> Self;
    fn lanes(self) -> Lanes;
    fn all(value: f64) -> Self;

    fn lt(self, other: Self) -> Self::Test;
    fn le(self, other: Self) -> Self::Test;
    fn eq(self, other: Self) -> Self::Test;
    fn pick(test: Self::Test, yes: Self, no: Self) -> Self;
    fn mask(test: Self::Test) -> Mask;
    fn among(mask: Mask) -> Self::Test;

    /// These take each number's bits for an unsigned integer.
    fn plus(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn left(self, bits: i32) -> Self;
    fn right(self, bits: i32) -> Self;

    #[inline(always)]
    fn bits(bits: u64) -> Self {
        Self::all(f64::from_bits(bits))
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.and(Self::bits(u64::MAX >> 1))
    }

    /// Itself where the test holds, and zero elsewhere.
    #[inline(always)]
    fn when(self, test: Self::Test) -> Self {
        Self::pick(test, self, Self::all(0.0))
    }

    #[inline(always)]
    fn is_positive(self) -> Self::Test {
        Self::all(0.0).lt(self)
    }

    /// The lanes that are neither infinite nor NaN, of numbers that are not negative.
    #[inline(always)]
    fn finite(self) -> Mask {
        Self::mask(self.lt(Self::all(f64::INFINITY)))
    }

    /// Itself, but below a positive limit.
    #[inline(always)]
    fn below(self, limit: Self) -> Self {
        Self::pick(self.lt(limit), self, limit.plus(Self::bits(u64::MAX)))
    }
}

/// Evaluates `$work` with the widest instructions that the processor has, and with `$pack` as their [`Pack`].
/// All that it calls with those must be marked to be inlined.
macro_rules! vectorised {
    ($pack:ident => $work:expr) => {
        'done: {
            #[cfg(target_arch = "x86_64")]
            {
                use $crate::lanes::x86::{Avx2, Avx512};
                if Avx512::is_present() {
                    #[allow(dead_code)]
                    type $pack = Avx512;
                    // SAFETY: the processor has the instructions.
                    break 'done unsafe {
                        Avx512::enabled(
                            #[inline(always)]
                            || $work,
                        )
                    };
                }
                if Avx2::is_present() {
                    #[allow(dead_code)]
                    type $pack = Avx2;
                    // SAFETY: as above.
                    break 'done unsafe {
                        Avx2::enabled(
                            #[inline(always)]
                            || $work,
                        )
                    };
                }
            }
            #[allow(dead_code)]
            type $pack = $crate::lanes::Portable;
            break 'done $work;
        }
    };
}
pub(crate) use vectorised;
