//! Logarithms, exponentials and look-ups in all lanes, with no call and hardly a branch.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::{LANES, Pack, members};

/// Adding this to a small whole number leaves it in the low bits.
const WHOLE: f64 = (1u64 << 52) as f64;
const BIAS: f64 = 1023.0;

/// The natural logarithms of normal, positive numbers: 2 artanh((m − 1) / (m + 1)) + e ln 2.
#[inline(always)]
pub fn normal_ln<P: Pack>(x: P) -> P {
    const LOW: u64 = FRAC_1_SQRT_2.to_bits();
    let (bits, one) = (x.plus(P::bits(1f64.to_bits() - LOW)), P::all(1.0));
    let exponent = bits.right(52).xor(P::all(WHOLE)) - P::all(WHOLE + BIAS);
    let mantissa = bits.and(P::bits((1 << 52) - 1)).plus(P::bits(LOW));
    let ratio = (mantissa - one) / (mantissa + one);
    let (square, mut series) = (ratio * ratio, P::all(2.0 / 17.0));
    for n in [15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0] {
        series = series * square + P::all(2.0 / n);
    }
    ratio * series + exponent * P::all(LN_2)
}

/// Those of any numbers, to 14 digits.
#[inline(always)]
pub fn ln<P: Pack>(x: P) -> P {
    let (logs, odd) = (normal_ln(x), !(P::mask(P::all(f64::MIN_POSITIVE).le(x)) & x.finite()));
    if odd == 0 {
        return logs;
    }
    let (mut logs, x) = (logs.lanes(), x.lanes());
    members(odd).for_each(|i| logs[i] = x[i].ln());
    P::of(&logs)
}

/// To 14 digits, and zero in place of a subnormal number.
#[inline(always)]
pub fn exp<P: Pack>(x: P) -> P {
    const RANGE: (f64, f64) = (-708.0, 709.0);
    // The first part has so few bits that its multiples are exact.
    const LN_2_PARTS: (f64, f64) = (0.693_145_751_953_125, 1.428_606_820_309_417_2e-6);
    let shifted = x * P::all(LOG2_E) + P::all(WHOLE + BIAS);
    let power = shifted - P::all(WHOLE + BIAS);
    let rest = x - power * P::all(LN_2_PARTS.0) - power * P::all(LN_2_PARTS.1);
    let mut series = P::all(1.0 / 39_916_800.0);
    for factorial in [3_628_800.0, 362_880.0, 40_320.0, 5040.0, 720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0] {
        series = series * rest + P::all(1.0 / factorial);
    }
    let value = P::pick(P::all(RANGE.1).lt(x), P::all(f64::INFINITY), series * shifted.left(52));
    P::pick(x.lt(P::all(RANGE.0)), P::all(0.0), value)
}

/// The entries of a table at some whole numbers. Anything else gives the last entry.
#[inline(always)]
pub fn entries<P: Pack>(table: &[f64], places: P) -> P {
    let last = P::all(table.len().checked_sub(1).expect("a table has an entry") as f64);
    let places = P::pick(P::all(0.0).le(places) & places.lt(last), places, last);
    let mut found = (places + P::all(WHOLE)).xor(P::all(WHOLE)).lanes();
    for lane in 0..LANES {
        // SAFETY: no place is beyond the last. Single loads are faster than the processor's own gathering.
        found[lane] = unsafe { table.as_ptr().add(found[lane].to_bits() as usize).read_volatile() };
    }
    P::of(&found)
}

#[cfg(test)]
mod tests {
    use proptest::{prop_assert, proptest};

    use super::super::{Lanes, Portable, lanes, vectorised};
    use super::*;

    #[inline(always)]
    fn all_three<P: Pack>(x: &Lanes) -> [Lanes; 3] {
        [ln(P::of(x)).lanes(), exp(P::of(x)).lanes(), entries(&[1.0, 2.0, 3.0], P::of(x)).lanes()]
    }

    /// The processor's vectors must give the bits that plain arrays do.
    fn checked(x: &Lanes) -> [Lanes; 3] {
        let (plain, wide) = (all_three::<Portable>(x), vectorised!(P => all_three::<P>(x)));
        let agree = |(a, b): (&f64, &f64)| a == b || (a.is_nan() && b.is_nan());
        assert!((0..3).all(|k| plain[k].iter().zip(wide[k].iter()).all(agree)));
        wide
    }

    proptest! {
        #[test]
        fn logarithms_and_exponentials_are_accurate(log in -700.0..700.0f64, shrinking in 0..12) {
            let log = log / 10f64.powi(shrinking);
            let x = log.exp();
            prop_assert!((checked(&lanes(|_| x))[0][0] - x.ln()).abs() <= 1e-14 * x.ln().abs());
            prop_assert!((checked(&lanes(|_| log))[1][0] / x - 1.0).abs() <= 2e-14);
        }
    }

    #[test]
    fn special_numbers_keep_their_meaning() {
        let special = [0.0, -1.0, 1e-320, f64::INFINITY, f64::NEG_INFINITY, f64::NAN, 800.0, -800.0, 1.0];
        let x = lanes(|i| special[i % special.len()]);
        let ([logs, powers, found], agree) = (checked(&x), |a: f64, b: f64| a == b || (a - b).abs() < 1e-13);
        assert!((0..LANES).all(|i| agree(logs[i], x[i].ln()) || (logs[i].is_nan() && x[i].ln().is_nan())));
        assert!((0..LANES).all(|i| agree(powers[i], x[i].exp()) || (powers[i].is_nan() && x[i].is_nan())));
        assert_eq!(found[..9], [1.0, 3.0, 1.0, 3.0, 3.0, 3.0, 3.0, 3.0, 2.0]);
    }
}
