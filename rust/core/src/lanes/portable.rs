//! Lanes as plain arrays, for the compiler to vectorise as it can.
//!
//! Hardly any x86 processor needs them, and inlining them would triple the time that the crate takes to build.

use std::hint::select_unpredictable;
use std::ops::{Add, BitAnd, BitOr, Div, Mul, Sub};

use super::{LANES, Lanes, Mask, Pack, lanes};

#[derive(Clone, Copy)]
pub(crate) struct Portable(Lanes);

impl Portable {
    #[inline(always)]
    fn bitwise(self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        Self(lanes(|i| f64::from_bits(operation(self.0[i].to_bits(), other.0[i].to_bits()))))
    }

    /// A test has all its bits set where it holds, and none elsewhere.
    #[inline(always)]
    fn test(holds: impl Fn(usize) -> bool) -> Self {
        Self(lanes(|i| f64::from_bits(select_unpredictable(holds(i), u64::MAX, 0))))
    }
}

macro_rules! operators {
    ($($name:ident $method:ident |$a:ident, $b:ident| $value:expr;)*) => {$(
        impl $name for Portable {
            type Output = Self;

            #[cfg_attr(target_arch = "x86_64", inline(never))]
            fn $method(self, $b: Self) -> Self {
                let $a = self;
                $value
            }
        }
    )*};
}

operators! {
    Add add |a, b| Self(lanes(|i| a.0[i] + b.0[i]));
    Sub sub |a, b| Self(lanes(|i| a.0[i] - b.0[i]));
    Mul mul |a, b| Self(lanes(|i| a.0[i] * b.0[i]));
    Div div |a, b| Self(lanes(|i| a.0[i] / b.0[i]));
    BitAnd bitand |a, b| a.bitwise(b, u64::bitand);
    BitOr bitor |a, b| a.bitwise(b, u64::bitor);
}

impl Pack for Portable {
    type Test = Self;

    each_with! {
        #[cfg_attr(target_arch = "x86_64", inline(never))]

        fn of(lanes: &Lanes) -> Self { Self(*lanes) }
        fn lanes(self) -> Lanes { self.0 }
        fn all(value: f64) -> Self { Self(lanes(|_| value)) }
        fn lt(self, other: Self) -> Self { Self::test(|i| self.0[i] < other.0[i]) }
        fn le(self, other: Self) -> Self { Self::test(|i| self.0[i] <= other.0[i]) }
        fn eq(self, other: Self) -> Self { Self::test(|i| self.0[i] == other.0[i]) }
        fn pick(test: Self, yes: Self, no: Self) -> Self { no.xor(yes.xor(no) & test) }
        fn mask(test: Self) -> Mask { (0..LANES).map(|i| Mask::from(test.0[i].is_sign_negative()) << i).sum() }
        fn among(mask: Mask) -> Self { Self::test(|i| mask >> i & 1 != 0) }
        fn plus(self, other: Self) -> Self { self.bitwise(other, u64::wrapping_add) }
        fn and(self, other: Self) -> Self { self & other }
        fn xor(self, other: Self) -> Self { self.bitwise(other, |a, b| a ^ b) }
        fn left(self, bits: i32) -> Self { self.bitwise(self, |a, _| a << bits) }
        fn right(self, bits: i32) -> Self { self.bitwise(self, |a, _| a >> bits) }
    }
}
