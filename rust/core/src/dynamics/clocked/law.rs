//! The laws of delays, by their cumulative hazard H = −ln P(longer), which keeps its digits far out in both tails.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use rand::RngExt;
use rand_distr::{Distribution, Exp1, Gamma, StandardNormal};
use serde::Deserialize;

use crate::Rng;

/// That of what a delay has beyond its shift.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(tag = "name", rename_all = "lowercase")]
pub enum Shape {
    Fixed,
    Uniform { width: f64 },
    Gamma { shape: f64, scale: f64 },
    Weibull { shape: f64, scale: f64 },
    Lognormal { mu: f64, sigma: f64 },
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Law {
    pub shift: f64,
    pub shape: Shape,
}

impl Law {
    pub fn is_fixed(&self) -> bool {
        matches!(self.shape, Shape::Fixed)
    }

    /// A fixed delay has none: it ends by the clock.
    #[inline]
    pub fn hazard(&self, age: f64) -> f64 {
        let t = age - self.shift;
        match self.shape {
            _ if t <= 0.0 => 0.0,
            Shape::Fixed => 0.0,
            Shape::Uniform { width } => -(-(t / width).min(1.0)).ln_1p(),
            Shape::Gamma { shape, scale } => gamma_hazard(shape, t / scale),
            Shape::Weibull { shape, scale } => (t / scale).powf(shape),
            Shape::Lognormal { mu, sigma } => normal_hazard((t.ln() - mu) / sigma),
        }
    }

    /// The age at which it has reached `hazard`.
    pub fn age(&self, hazard: f64) -> f64 {
        let beyond = match self.shape {
            Shape::Fixed => 0.0,
            Shape::Uniform { width } => -width * (-hazard).exp_m1(),
            _ if hazard == 0.0 || hazard == f64::INFINITY => hazard,
            Shape::Gamma { shape, scale } => {
                let log_density = |y: f64| shape * y - y.exp() - libm::lgamma(shape);
                scale * invert(hazard, shape.ln(), |y| gamma_hazard(shape, y.exp()), log_density).exp()
            }
            Shape::Weibull { shape, scale } => scale * hazard.powf(shape.recip()),
            Shape::Lognormal { mu, sigma } => {
                (mu + sigma * invert(hazard, 0.0, normal_hazard, |z| -0.5 * (z * z + TAU.ln()))).exp()
            }
        };
        self.shift + beyond
    }

    /// A whole delay, given that it is longer than `age`.
    #[inline]
    pub fn draw(&self, age: f64, rng: &mut Rng) -> f64 {
        let beyond = match self.shape {
            Shape::Fixed => 0.0,
            _ if age > self.shift => return self.age(self.hazard(age) + rng.sample::<f64, _>(Exp1)).max(age),
            Shape::Uniform { width } => width * rng.random::<f64>(),
            Shape::Gamma { shape, scale } => Gamma::new(shape, scale).map_or(f64::NAN, |law| law.sample(rng)),
            Shape::Weibull { shape, scale } => scale * (rng.sample::<f64, _>(Exp1).ln() / shape).exp(),
            Shape::Lognormal { mu, sigma } => (mu + sigma * rng.sample::<f64, _>(StandardNormal)).exp(),
        };
        self.shift + beyond
    }
}

fn normal_hazard(z: f64) -> f64 {
    const UNDERFLOWING: f64 = 35.0;
    match z {
        ..0.0 => -(-0.5 * libm::erfc(-z * FRAC_1_SQRT_2)).ln_1p(),
        ..UNDERFLOWING => -(0.5 * libm::erfc(z * FRAC_1_SQRT_2)).ln(),
        _ => {
            let r = (z * z).recip(); // Mills' ratio, by its asymptotic series
            0.5 * (z * z + TAU.ln()) + z.ln() - (-r * (1.0 - r * (3.0 - r * (15.0 - 105.0 * r)))).ln_1p()
        }
    }
}

/// By the series of the lower incomplete gamma function, or by the continued fraction of the upper one (Lentz, 1976).
fn gamma_hazard(shape: f64, x: f64) -> f64 {
    const MOST_TERMS: usize = 100_000;
    let log_front = shape * x.ln() - x - libm::lgamma(shape);
    let terms = (1..MOST_TERMS).map(|n| n as f64);
    if x < shape + 1.0 {
        let (mut term, mut sum) = (shape.recip(), shape.recip());
        for n in terms {
            term *= x / (shape + n);
            sum += term;
            if term < sum * f64::EPSILON {
                break;
            }
        }
        return -(-(sum * log_front.exp()).min(1.0)).ln_1p();
    }
    let (mut upper, mut lower) = (f64::MAX, (x + 1.0 - shape).recip());
    let mut fraction = lower;
    for n in terms.take_while(|_| x.is_finite()) {
        let (a, b) = (n * (shape - n), x + 1.0 - shape + 2.0 * n);
        (upper, lower) = (b + a / upper, (b + a * lower).recip());
        fraction *= upper * lower;
        if (upper * lower - 1.0).abs() <= f64::EPSILON {
            break;
        }
    }
    if x.is_finite() { -log_front - fraction.ln() } else { x }
}

/// Newton's method on ln H, which falls back on halving or widening a bracket. `log_density` is in the same y.
fn invert(wanted: f64, mut y: f64, hazard: impl Fn(f64) -> f64, log_density: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high, mut reach) = (f64::NEG_INFINITY, f64::INFINITY, 4.0);
    for _ in 0..200 {
        let found = hazard(y);
        *(if found < wanted { &mut low } else { &mut high }) = y;
        let step = (wanted / found).ln() * (found.ln() - found - log_density(y)).exp();
        if step.abs() < 1e-8 {
            return y + step;
        }
        y = if step.abs() <= reach && low < y + step && y + step < high {
            y + step
        } else if (high - low).is_finite() {
            (low + high) / 2.0
        } else {
            reach *= 2.0;
            y + reach.copysign(wanted - found) / 2.0
        };
    }
    y
}

#[cfg(test)]
mod tests {
    use proptest::{prop_assert, proptest};

    use super::*;

    proptest! {
        #[test]
        fn the_age_undoes_the_hazard(log in -60.0..8.0f64, form in 0.3..60.0f64) {
            let hazard = log.exp();
            let shapes = [
                Shape::Gamma { shape: form, scale: 2.0 },
                Shape::Weibull { shape: form, scale: 2.0 },
                Shape::Lognormal { mu: -1.0, sigma: form / 20.0 },
            ];
            for law in shapes.map(|shape| Law { shift: 0.0, shape }) {
                prop_assert!((law.hazard(law.age(hazard)) / hazard - 1.0).abs() < 1e-9, "{law:?}");
            }
        }
    }

    #[test]
    fn far_tails_agree_with_closed_forms() {
        for x in [0.5, 2.9, 3.1, 40.0, 5000.0] {
            let erlang: f64 = x - f64::ln_1p(x);
            assert!((gamma_hazard(2.0, x) / erlang - 1.0).abs() < 1e-13);
        }
        for z in [1.0, 20.0, 34.9, 35.1, 300.0] {
            assert!((normal_hazard(z) / (gamma_hazard(0.5, z * z / 2.0) + 2f64.ln()) - 1.0).abs() < 1e-13);
        }
    }
}
