//! What a step did, for a sampler that differentiates the likelihood of a path, or dates its earnings.

use crate::chain::{Chain, Output};
use crate::exponential::moments;

/// How the earnings of a stay are spread over the time since it began.
#[derive(Clone, Copy, Debug)]
pub enum Spread {
    /// Evenly over so long.
    Even(f64),
    /// They were taken in the mean, until a jump at `rate` or else until `span`. `centre` is the mean time of them.
    Fading { rate: f64, span: f64, centre: f64 },
}

impl Spread {
    /// When the last of the earnings come.
    pub fn span(self) -> f64 {
        let (Self::Even(span) | Self::Fading { span, .. }) = self;
        span
    }

    /// The share of them that comes per unit of time after so long, and the share so far, if the reward is constant.
    pub fn after(self, time: f64) -> [f64; 2] {
        let rate = if let Self::Fading { rate, .. } = self { rate } else { 0.0 };
        [(-rate * time).exp(), moments(rate, time)[0]].map(|part| part / moments(rate, self.span())[0])
    }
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
            let centre = (running * first + growth * second) / earned;
            self.running = (earned > 0.0).then_some((earned, Spread::Fading { rate, span, centre }));
        }
    }
}
