//! A step that draws what is left of every delay afresh, from its hazard. So the copies of a path part at once.
//!
//! A guide multiplies a clock's hazard by its gain g. Over a wait in which the cumulative hazard rises by ΔH, the
//! likelihood ratio is exp((g − 1) ΔH), and 1 / g of that if the clock fires. A fixed delay cannot be steered.

use rand::RngExt;
use rand_distr::Exp1;

use super::agenda::is_sooner;
use super::{Clocked, Walker};
use crate::control::Result;
use crate::dynamics::clock::{MOST_LOG_GROWTH, waiting_time};
use crate::dynamics::{Context, Spread, Step};

/// It stands in for the infinite rise of a uniform law's hazard, when a pause is placed.
const LARGEST_RISE: f64 = 700.0;

#[derive(Clone, Copy, PartialEq)]
enum Event {
    /// The horizon, or the end of a slice of time.
    Edge,
    /// The weight has grown so much that the sampler must have a look.
    Pause,
    Jump,
    Ring(usize),
    Advance(usize),
}

impl Clocked {
    pub(super) fn race(&self, walker: &mut Walker, context: &mut Context) -> Result<Step> {
        let (chain, machine, then) = (&*self.chain, self.chain.machine(), walker.now);
        let [rate, sampled, running, at_end] = chain.flows(&walker.registers)?;
        let edge = machine.slice_start(&walker.registers);
        let (until, bound) = self.next_by_the_clock(walker, (self.horizon - edge).max(then), sampled - rate);
        let earned = self.earnings(
            walker,
            until,
            [rate, running, if bound == Event::Edge && edge == 0.0 { at_end } else { 0.0 }],
            context,
        );
        if !earned.is_finite() {
            return Err(chain.invalid(&walker.registers));
        }
        let (next, event) = self.first_to_come(walker, (until, bound), sampled, true, context);
        if next.is_infinite() {
            return Ok(Step { earned, log_ratio: 0.0, ended: true });
        }

        let mut step = Step { earned, log_ratio: (sampled - rate) * (next - then), ended: false };
        walker.now = next;
        context.write(|diary| diary.spent = next - then);
        for (clock, timer) in self.spec.timers.iter().enumerate() {
            if walker.hands[clock].runs {
                let (hazard, gain) = (timer.law.hazard(walker.age(clock)), self.gain(walker, clock));
                let rise = hazard - std::mem::replace(&mut walker.hands[clock].hazard, hazard);
                step.log_ratio += if gain == 1.0 { 0.0 } else { (gain - 1.0) * rise };
            }
        }
        if !step.log_ratio.is_finite() {
            // A uniform delay has been held back to its very end, which has no chance.
            return Ok(Step { earned, log_ratio: 0.0, ended: true });
        }
        walker.registers[machine.variables()] = self.horizon - next;
        match event {
            Event::Edge if edge == 0.0 => step.ended = true,
            Event::Edge => machine.next_slice(&mut walker.registers),
            Event::Pause => machine.tick(&mut walker.registers),
            Event::Advance(clock) => chain.fire(&mut walker.registers, self.spec.timers[clock].advances)?,
            Event::Ring(clock) => {
                step.log_ratio -= self.gain(walker, clock).ln();
                return self.ring(walker, clock, step, context);
            }
            Event::Jump => {
                let registers = &walker.registers;
                let transition = chain.choose(registers, context.uniform());
                step.log_ratio += (chain.rates(registers)[transition] / chain.sampled_rate(registers, transition)).ln();
                return self.jump(walker, transition, step, context);
            }
        }
        Ok(step)
    }

    /// Any positive number keeps the estimate unbiased. Zero is for a firing after which nothing can be earned.
    #[inline]
    fn gain(&self, walker: &Walker, clock: usize) -> f64 {
        let gain = walker.registers[self.chain.first_extra() + 2 * clock + 1];
        if gain.is_finite() && !self.spec.timers[clock].law.is_fixed() { gain } else { 1.0 }
    }

    /// The first event that needs no chance, and its time. `growth` is the log weight's, by the transitions alone.
    fn next_by_the_clock(&self, walker: &Walker, edge: f64, growth: f64) -> (f64, Event) {
        let (mut first, now) = ((edge, Event::Edge), walker.now);
        let running = || self.spec.timers.iter().enumerate().filter(|&(clock, _)| walker.hands[clock].runs);
        for (clock, timer) in running().filter(|(_, timer)| timer.law.is_fixed()).rev() {
            let due = (walker.hands[clock].mark + timer.law.shift).max(now);
            first = if is_sooner(first.0, due) { first } else { (due, Event::Ring(clock)) };
        }
        for (clock, timer) in running().filter(|(_, timer)| timer.is_followed) {
            let edge = timer.edges.get(walker.registers[timer.phase] as usize).unwrap_or(&f64::INFINITY);
            let due = (walker.hands[clock].mark + edge).max(now);
            first = if is_sooner(due, first.0) { (due, Event::Advance(clock)) } else { first };
        }
        let pause = self.pause(walker, first.0, growth);
        if now < pause && is_sooner(pause, first.0) { (pause, Event::Pause) } else { first }
    }

    /// About when the weight of a path that waits has grown too much. Over a whole wait its variance could be infinite.
    fn pause(&self, walker: &Walker, until: f64, growth: f64) -> f64 {
        let running = || self.spec.timers.iter().enumerate().filter(|&(clock, _)| walker.hands[clock].runs);
        let mut span = (until - walker.now).min(MOST_LOG_GROWTH / growth.max(0.0));
        if span.is_infinite() {
            let hastened = running().filter(|&(clock, _)| self.gain(walker, clock) > 1.0);
            let spans = hastened.map(|(clock, timer)| {
                let rise = MOST_LOG_GROWTH / (self.gain(walker, clock) - 1.0);
                timer.law.age(walker.hands[clock].hazard + rise) - walker.age(clock)
            });
            span = spans.fold(span, f64::min);
        }
        let steered = running().filter(|&(clock, _)| span.is_finite() && self.gain(walker, clock) != 1.0);
        let rises = steered.map(|(clock, timer)| {
            let rise = timer.law.hazard(walker.age(clock) + span) - walker.hands[clock].hazard;
            (self.gain(walker, clock) - 1.0) * rise.min(LARGEST_RISE)
        });
        let grown = growth * span + rises.sum::<f64>();
        walker.now + span * (MOST_LOG_GROWTH / grown.max(MOST_LOG_GROWTH))
    }

    /// What comes first, of the `bound` and of the transitions and clocks at their steered or true rates.
    fn first_to_come(
        &self,
        walker: &Walker,
        bound: (f64, Event),
        rate: f64,
        is_steered: bool,
        context: &mut Context,
    ) -> (f64, Event) {
        let jump = walker.now + waiting_time(context.rng.sample(Exp1), rate);
        let mut first = if jump < bound.0 { (jump, Event::Jump) } else { bound };
        for (clock, (timer, hand)) in self.spec.timers.iter().zip(&walker.hands).enumerate() {
            if hand.runs && !timer.law.is_fixed() {
                let gain = if is_steered { self.gain(walker, clock) } else { 1.0 };
                let hazard = hand.hazard + context.rng.sample::<f64, _>(Exp1) / gain;
                if hazard < timer.law.hazard(first.0 - hand.mark) {
                    first = ((hand.mark + timer.law.age(hazard)).clamp(walker.now, first.0), Event::Ring(clock));
                }
            }
        }
        first
    }

    /// Those up to a time, at the true rates and apart from the path's own wait, which may be much shorter or longer.
    fn earnings(&self, walker: &Walker, until: f64, [rate, running, at_end]: [f64; 3], context: &mut Context) -> f64 {
        let mut earned = 0.0;
        if running > 0.0 {
            let stay = self.first_to_come(walker, (until, Event::Edge), rate, false, context).0 - walker.now;
            context.write(|diary| diary.running = Some((running * stay, Spread::Even(stay))));
            earned += running * stay;
        }
        if at_end > 0.0 {
            let hands = self.spec.timers.iter().zip(&walker.hands).filter(|(_, hand)| hand.runs);
            let rise: f64 = hands.map(|(timer, hand)| timer.law.hazard(until - hand.mark) - hand.hazard).sum();
            let lasting = at_end * (-rise - rate * (until - walker.now)).exp();
            context.write(|diary| diary.lasting = Some((lasting, until - walker.now)));
            earned += lasting;
        }
        earned
    }
}
