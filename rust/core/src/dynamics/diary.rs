//! What a step did, for a sampler that differentiates the likelihood of a path.

use crate::chain::{Chain, Output};

/// How the earnings of a stay are spread over the time since it began.
#[derive(Clone, Copy, Debug)]
pub enum Spread {
    /// Evenly over so long.
    Even(f64),
    /// Earnings were taken in the mean, and this is the mean time of them.
    Centred(f64),
}

/// Of one step. What else it earned came at its end, after any jump.
#[derive(Debug, Default)]
pub struct Diary {
    /// The true rates during the stay, and then the chain's gauges. It is empty if the step had no stay.
    pub outputs: Vec<f64>,
    pub reward: f64,
    /// The rates that were sampled from, where each times `exposure` has the mean of its transition's firings.
    pub sampled: Vec<f64>,
    pub exposure: f64,
    /// Of each clock when the stay began, or NaN if it did not run.
    pub ages: Vec<f64>,
    pub spent: f64,
    pub fired: Option<usize>,
    pub running: Option<(f64, Spread)>,
    /// What was earned for lasting so long.
    pub lasting: Option<(f64, f64)>,
}

impl Diary {
    pub fn clear(&mut self) {
        self.outputs.clear();
        self.ages.clear();
        self.sampled.clear();
        (self.spent, self.fired, self.running, self.lasting) = (0.0, None, None, None);
    }

    pub(super) fn begin(&mut self, chain: &Chain, registers: &[f64]) {
        self.outputs.extend_from_slice(chain.rates(registers));
        self.outputs.extend_from_slice(chain.gauges(registers));
        self.reward = chain.get(registers, Output::Running) + chain.get(registers, Output::AtEnd);
    }

    /// Notes the mean of ∫ (running + growth × t) dt, until a jump at `rate` or else until `span`.
    pub(super) fn expect(&mut self, (running, growth): (f64, f64), rate: f64, span: f64) {
        if running > 0.0 || growth != 0.0 {
            let [mass, first, second] = moments(rate, span);
            let earned = running * mass + growth * first;
            self.running =
                (earned > 0.0).then(|| (earned, Spread::Centred((running * first + growth * second) / earned)));
        }
    }
}

/// ∫ tⁿ exp(−rate × t) dt from 0 to `span`, for n = 0, 1 and 2.
fn moments(rate: f64, span: f64) -> [f64; 3] {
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
