//! The time that a path spends in a state, and what it earns there.

use rand::RngExt;
use rand_distr::Exp1;
use serde::Deserialize;

use super::{Context, Spread, Step};

/// Under forcing, the largest probability of seeing the horizon without another jump. Above zero, so that paths end.
const FORCED_STAY: f64 = 0.1;
/// By how many nats the weight of a path may grow while it waits, under a guide that depends on the time.
pub(super) const MOST_LOG_GROWTH: f64 = 0.7;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
pub struct Clock {
    /// Infinite for an untimed question, which draws no times and earns by expected holding times.
    pub horizon: f64,
    /// Whether a jump that is unlikely to come before the horizon is made to.
    pub forcing: bool,
    /// Whether a path that comes to a running reward goes on at the true rates, so that it can get home.
    #[serde(default)]
    pub release: bool,
}

/// A state as the clock sees it.
#[derive(Clone, Copy)]
pub(super) struct Stay {
    pub exit_rate: f64,
    pub sampled_exit_rate: f64,
    pub running: f64,
    pub at_end: f64,
    /// The time left at which the sampled rates must be revised, if there has been no jump by then.
    pub until: f64,
}

/// The time to the next jump, from a standard exponential `draw`. It is +∞ where the rate is zero, of either sign:
/// an empty sum is −0, and so is 0 × −1.
#[inline(always)]
pub(super) fn waiting_time(draw: f64, rate: f64) -> f64 {
    draw / rate.abs()
}

impl Clock {
    pub const UNTIMED: Self = Self { horizon: f64::INFINITY, forcing: false, release: false };

    #[inline]
    pub fn is_timed(&self) -> bool {
        self.horizon.is_finite()
    }

    /// Spends time in a state. Returns the step so far, and whether a jump follows.
    ///
    /// The likelihood ratio is that of the time alone. The caller adds that of the choice among the jumps.
    #[inline(always)]
    pub(super) fn hold<S>(&self, stay: Stay, time_left: &mut f64, context: &mut Context<S>) -> (Step, bool) {
        if !self.is_timed() {
            let jumps = stay.sampled_exit_rate > 0.0;
            let earned = if stay.running > 0.0 { stay.running / stay.exit_rate } else { 0.0 };
            context.write(|diary| {
                (diary.spent, diary.exposure) = (stay.exit_rate.recip(), stay.sampled_exit_rate.recip());
                diary.expect((stay.running, 0.0), stay.exit_rate, f64::INFINITY);
            });
            return (Step { earned, log_ratio: 0.0, ended: !jumps }, jumps);
        }
        if self.forcing || stay.sampled_exit_rate != stay.exit_rate || stay.until > 0.0 {
            return self.hold_biased(stay, time_left, context);
        }
        let wait = waiting_time(context.rng.sample(Exp1), stay.exit_rate);
        context.write(|diary| {
            (diary.spent, diary.exposure) = (wait.min(*time_left), wait.min(*time_left));
            diary.running = Some((stay.running * diary.spent, Spread::Even(diary.spent)));
        });
        if wait < *time_left {
            *time_left -= wait;
            return (Step { earned: stay.running * wait, ..Step::default() }, true);
        }
        let earned = stay.running * std::mem::take(time_left) + stay.at_end;
        (Step { earned, log_ratio: 0.0, ended: true }, false)
    }

    /// Here earnings are scored by their expectation under the true rates, so they do not depend on the sampled time.
    #[inline(always)]
    fn hold_biased<S>(&self, stay: Stay, time_left: &mut f64, context: &mut Context<S>) -> (Step, bool) {
        let Stay { exit_rate, sampled_exit_rate: sampled, running, at_end, until } = stay;
        let (span, last) = (*time_left - until, until == 0.0);
        let mut step = Step::default();
        if running > 0.0 {
            step.earned += running * if exit_rate > 0.0 { -(-exit_rate * span).exp_m1() / exit_rate } else { span };
        }
        if last && at_end > 0.0 {
            step.earned += at_end * (-exit_rate * span).exp();
        }

        let chance = if self.forcing && last { -(-sampled * span).exp_m1() } else { 1.0 };
        let wait = if chance > 0.0 && chance < 1.0 - FORCED_STAY {
            step.log_ratio = (chance / (1.0 - FORCED_STAY)).ln();
            let quantile = context.uniform() / (1.0 - FORCED_STAY);
            if quantile < 1.0 { -(-quantile * chance).ln_1p() / sampled } else { f64::INFINITY }
        } else {
            waiting_time(context.rng.sample(Exp1), sampled)
        };
        let jumps = wait < span;
        context.write(|diary| {
            (diary.spent, diary.exposure) = (wait.min(span), wait.min(span));
            diary.expect((running, 0.0), exit_rate, span);
            diary.lasting = (last && at_end > 0.0).then(|| (at_end * (-exit_rate * span).exp(), span));
        });
        if jumps {
            step.log_ratio += (sampled - exit_rate) * wait + (exit_rate / sampled).ln();
            *time_left -= wait;
        } else {
            step.log_ratio += (sampled - exit_rate) * span;
            step.ended = last;
            *time_left = until;
        }
        (step, jumps)
    }
}
