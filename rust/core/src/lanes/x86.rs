//! Lanes in the vectors of AVX2 and AVX-512.
//!
//! SAFETY: these types are named only by `vectorised!`, after it has made sure that the processor has the instructions.
//! A transmutation is between arrays of the same size, for which all bits are valid.

use std::arch::x86_64::*;
use std::mem::transmute;
use std::ops::{Add, BitAnd, BitOr, Div, Mul, Sub};

use super::{LANES, Lanes, Mask, Pack};

#[derive(Clone, Copy)]
pub(crate) struct Avx2([__m256d; LANES / 4]);

#[derive(Clone, Copy)]
pub(crate) struct Avx512([__m512d; LANES / 8]);

#[derive(Clone, Copy)]
pub(crate) struct Bits([__mmask8; LANES / 8]);

impl Avx2 {
    pub fn is_present() -> bool {
        is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt")
    }

    #[target_feature(enable = "avx2,popcnt")]
    pub fn enabled<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
}

impl Avx512 {
    pub fn is_present() -> bool {
        Avx2::is_present() && is_x86_feature_detected!("avx512dq") && is_x86_feature_detected!("avx512vl")
    }

    #[target_feature(enable = "avx512f,avx512dq,avx512vl,popcnt")]
    pub fn enabled<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
}

/// One of these types, with `$value` as its vector `$i`. A closure would be compiled without the instructions.
macro_rules! each {
    ($type:ident, $i:ident => $value:expr) => {{
        #[allow(unused_unsafe)]
        unsafe {
            let mut found: $type = std::mem::zeroed();
            #[allow(clippy::needless_range_loop)]
            for $i in 0..found.0.len() {
                found.0[$i] = $value;
            }
            found
        }
    }};
}

macro_rules! operators {
    ($type:ident: $($name:ident $method:ident $function:path),*) => {$(
        impl $name for $type {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each!($type, i => $function(self.0[i], other.0[i]))
            }
        }
    )*};
}

operators!(Avx2: Add add _mm256_add_pd, Sub sub _mm256_sub_pd, Mul mul _mm256_mul_pd, Div div _mm256_div_pd);
operators!(Avx2: BitAnd bitand _mm256_and_pd, BitOr bitor _mm256_or_pd);
operators!(Avx512: Add add _mm512_add_pd, Sub sub _mm512_sub_pd, Mul mul _mm512_mul_pd, Div div _mm512_div_pd);
operators!(Bits: BitAnd bitand u8::bitand, BitOr bitor u8::bitor);

impl Pack for Avx2 {
    type Test = Self;

    each_with! {
        #[inline(always)]

        fn of(lanes: &Lanes) -> Self { each!(Self, i => _mm256_load_pd(lanes.as_ptr().add(4 * i))) }
        fn lanes(self) -> Lanes { unsafe { transmute::<Self, Lanes>(self) } }
        fn all(value: f64) -> Self { unsafe { Self([_mm256_set1_pd(value); LANES / 4]) } }
        fn lt(self, other: Self) -> Self { each!(Self, i => _mm256_cmp_pd::<_CMP_LT_OQ>(self.0[i], other.0[i])) }
        fn le(self, other: Self) -> Self { each!(Self, i => _mm256_cmp_pd::<_CMP_LE_OQ>(self.0[i], other.0[i])) }
        fn eq(self, other: Self) -> Self { each!(Self, i => _mm256_cmp_pd::<_CMP_EQ_OQ>(self.0[i], other.0[i])) }
        fn pick(test: Self, yes: Self, no: Self) -> Self {
            each!(Self, i => _mm256_blendv_pd(no.0[i], yes.0[i], test.0[i]))
        }
        fn when(self, test: Self) -> Self { self & test }
        fn mask(test: Self) -> Mask {
            let mut mask = 0;
            for (i, vector) in test.0.into_iter().enumerate() {
                mask |= (unsafe { _mm256_movemask_pd(vector) } as Mask) << (4 * i);
            }
            mask
        }
        fn among(mask: Mask) -> Self {
            each!(Self, i => {
                let bits = _mm256_set_epi64x(8 << (4 * i), 4 << (4 * i), 2 << (4 * i), 1 << (4 * i));
                _mm256_castsi256_pd(_mm256_cmpeq_epi64(_mm256_and_si256(_mm256_set1_epi64x(mask.into()), bits), bits))
            })
        }
        fn plus(self, other: Self) -> Self {
            each!(Self, i => {
                _mm256_castsi256_pd(_mm256_add_epi64(_mm256_castpd_si256(self.0[i]), _mm256_castpd_si256(other.0[i])))
            })
        }
        fn and(self, other: Self) -> Self { self & other }
        fn xor(self, other: Self) -> Self { each!(Self, i => _mm256_xor_pd(self.0[i], other.0[i])) }
        fn left(self, bits: i32) -> Self {
            each!(Self, i => _mm256_castsi256_pd(_mm256_sll_epi64(_mm256_castpd_si256(self.0[i]), _mm_cvtsi32_si128(bits))))
        }
        fn right(self, bits: i32) -> Self {
            each!(Self, i => _mm256_castsi256_pd(_mm256_srl_epi64(_mm256_castpd_si256(self.0[i]), _mm_cvtsi32_si128(bits))))
        }
    }
}

impl Pack for Avx512 {
    type Test = Bits;

    each_with! {
        #[inline(always)]

        fn of(lanes: &Lanes) -> Self { each!(Self, i => _mm512_load_pd(lanes.as_ptr().add(8 * i))) }
        fn lanes(self) -> Lanes { unsafe { transmute::<Self, Lanes>(self) } }
        fn all(value: f64) -> Self { unsafe { Self([_mm512_set1_pd(value); LANES / 8]) } }
        fn lt(self, other: Self) -> Bits { each!(Bits, i => _mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0[i], other.0[i])) }
        fn le(self, other: Self) -> Bits { each!(Bits, i => _mm512_cmp_pd_mask::<_CMP_LE_OQ>(self.0[i], other.0[i])) }
        fn eq(self, other: Self) -> Bits { each!(Bits, i => _mm512_cmp_pd_mask::<_CMP_EQ_OQ>(self.0[i], other.0[i])) }
        fn pick(test: Bits, yes: Self, no: Self) -> Self {
            each!(Self, i => _mm512_mask_blend_pd(test.0[i], no.0[i], yes.0[i]))
        }
        fn mask(test: Bits) -> Mask { Mask::from_le_bytes(test.0) }
        fn among(mask: Mask) -> Bits { Bits(mask.to_le_bytes()) }
        fn plus(self, other: Self) -> Self {
            each!(Self, i => {
                _mm512_castsi512_pd(_mm512_add_epi64(_mm512_castpd_si512(self.0[i]), _mm512_castpd_si512(other.0[i])))
            })
        }
        fn and(self, other: Self) -> Self { each!(Self, i => _mm512_and_pd(self.0[i], other.0[i])) }
        fn xor(self, other: Self) -> Self { each!(Self, i => _mm512_xor_pd(self.0[i], other.0[i])) }
        fn left(self, bits: i32) -> Self {
            each!(Self, i => _mm512_castsi512_pd(_mm512_sll_epi64(_mm512_castpd_si512(self.0[i]), _mm_cvtsi32_si128(bits))))
        }
        fn right(self, bits: i32) -> Self {
            each!(Self, i => _mm512_castsi512_pd(_mm512_srl_epi64(_mm512_castpd_si512(self.0[i]), _mm_cvtsi32_si128(bits))))
        }
    }
}
