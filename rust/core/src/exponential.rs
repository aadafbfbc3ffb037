//! Integrals of an exponential decay, with no cancellation where it is slow.

/// ∫ tⁿ exp(−rate × t) dt from 0 to `span`, for n = 0, 1 and 2.
pub fn moments(rate: f64, span: f64) -> [f64; 3] {
    let x = rate * span;
    if x < 1e-3 {
        let series = |n: f64| span.powf(n) * (n.recip() - x / (n + 1.0) + x * x / (2.0 * (n + 2.0)));
        return [1.0, 2.0, 3.0].map(series);
    }
    let tail = |power: i32| if x > 700.0 { 0.0 } else { span.powi(power) * (-x).exp() };
    let mass = -(-x).exp_m1() / rate;
    let first = (mass - tail(1)) / rate;
    [mass, first, (2.0 * first - tail(2)) / rate]
}

#[cfg(test)]
mod tests {
    use super::moments;

    #[test]
    fn the_moments_are_their_integrals() {
        for rate in [0.0, 4e-4, 6e-4, 0.3, 20.0] {
            for (power, moment) in (0..).zip(moments(rate, 2.0)) {
                let times = (0..100_000).map(|i| (f64::from(i) + 0.5) * 2e-5);
                let integral: f64 = times.map(|t| t.powi(power) * (-rate * t).exp() * 2e-5).sum();
                assert!((moment / integral - 1.0).abs() < 1e-6, "moment {power} at rate {rate}");
            }
        }
        assert_eq!(moments(2.0, f64::INFINITY), [0.5, 0.25, 0.25]);
    }
}
