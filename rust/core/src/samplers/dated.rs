//! Paths whose earnings are sorted by when they came, so that one run answers for many times.

use serde::Deserialize;

use super::{Particle, Pile, Sampler, Windows};
use crate::control::{Result, require};
use crate::dynamics::{Context, Diary, Watched};
use crate::tally::{Sample, Tally};
use crate::wide::Wide;

#[derive(Clone, Debug, Deserialize)]
pub struct Dating {
    /// In rising order.
    pub times: Vec<f64>,
    /// Whether the rate of earning at each time is wanted, and not all that was earned by then.
    pub rates: bool,
}

impl Dating {
    /// One block of replications. Returns the tally of all that they earn, and then that for each time.
    pub fn run<D: Watched>(
        &self,
        dynamics: &D,
        sampler: &Sampler,
        replications: usize,
        context: &mut Context<D::Scratch>,
    ) -> Result<Vec<Tally>> {
        require(self.times.is_sorted(), "times in rising order")?;
        let windows = sampler.windows()?;
        let mut samples: Vec<Sample> = (0..=self.times.len()).map(|_| Sample::default()).collect();
        for _ in 0..replications {
            let mut ledger = Ledger::new(self);
            ledger.follow(dynamics, windows, context)?;
            let mut so_far = Wide::ZERO;
            for ((sample, whole), part) in samples[1..].iter_mut().zip(&ledger.wholes).zip(ledger.parts) {
                so_far += *whole;
                sample.push(if self.rates { part } else { so_far + part });
            }
            samples[0].push(so_far + ledger.wholes[self.times.len()]);
        }
        Ok(samples.into_iter().map(|sample| sample.tally(context.meter.steps())).collect())
    }
}

/// What one replication has earned.
struct Ledger<'a> {
    dating: &'a Dating,
    /// For each time and for the horizon, the earnings that were complete by then, and not by the time before.
    wholes: Vec<Wide>,
    /// For each time, what the stays that were under way had earned, or their rate of earning.
    parts: Vec<Wide>,
}

impl<'a> Ledger<'a> {
    fn new(dating: &'a Dating) -> Self {
        let count = dating.times.len();
        Self { dating, wholes: vec![Wide::ZERO; count + 1], parts: vec![Wide::ZERO; count] }
    }

    fn follow<D: Watched>(
        &mut self,
        dynamics: &D,
        windows: Option<&Windows>,
        context: &mut Context<D::Scratch>,
    ) -> Result<()> {
        let mut pile = Pile::new((Particle::new(dynamics.start()), 0.0));
        while let Some((mut particle, mut now)) = pile.pop() {
            loop {
                let (step, diary) = context.watch(dynamics, &mut particle.walker)?;
                if step.earned > 0.0 {
                    self.enter(now, step.earned, Wide::exp(particle.log_weight), diary);
                }
                now += diary.spent;
                particle.log_weight += step.log_ratio;
                let judge = |windows: &Windows| windows.judge(dynamics, &mut particle, context);
                match if step.ended { 0 } else { windows.map_or(1, judge) } {
                    0 => break,
                    copies => pile.push(|| (particle.clone(), now), copies - 1)?,
                }
            }
        }
        Ok(())
    }

    /// A step earns either during its stay or at its end, since a query has a reward or a target.
    fn enter(&mut self, now: f64, earned: f64, weight: Wide, diary: &Diary) {
        let Dating { times, rates } = self.dating;
        let spread = diary.running.filter(|&(running, _)| running > 0.0).map(|(_, spread)| spread);
        let end = now + spread.map_or(diary.spent, |spread| spread.span());
        let (first, last) = (times.partition_point(|&time| time < now), times.partition_point(|&time| time < end));
        self.wholes[last] += weight * earned.into();
        let Some(spread) = spread else { return };
        for (part, time) in self.parts[first..last].iter_mut().zip(&times[first..]) {
            let [rate, share] = spread.after(time - now);
            *part += weight * Wide::from(earned * if *rates { rate } else { share });
        }
    }
}
