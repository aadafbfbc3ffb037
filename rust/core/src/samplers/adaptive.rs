//! Adaptive multilevel splitting (Bréhier, Gazeau, Goudenège, Lelièvre and Rousset, 2016).
//!
//! Of a population of whole paths, those with the lowest peak score are replaced by branches of the others, taken
//! where these first rose above that peak. All paths that tie go together, which keeps the estimate unbiased on
//! integer scores. A path that has earned something has the peak +∞. Under a biasing, paths branch in proportion to
//! the weight that they had at the branching point.

use std::collections::VecDeque;

use serde::Deserialize;

use super::{MOST_BYTES, MOST_PARTICLES, Particle, resample};
use crate::control::{Error, Result, require};
use crate::dynamics::{Context, Dynamics};
use crate::wide::Wide;

#[derive(Clone, Debug, Deserialize)]
pub struct Adaptive {
    pub particles: usize,
    /// The least number of paths replaced at a time.
    pub discard: usize,
    /// Whether to stop at levels that all paths pass, as they may under a biasing, to even out their weights there.
    #[serde(default)]
    pub gradual: bool,
}

/// The chance that a path gets to `score` or above.
#[derive(Clone, Copy, Debug)]
pub struct Rung {
    pub score: f64,
    pub log_probability: f64,
    /// The same under the biasing.
    pub log_sampled_probability: f64,
}

/// A point at which a path stood higher than ever before.
#[derive(Clone)]
struct Record<W> {
    score: f64,
    particle: Particle<W>,
    earned: Wide,
    goes_on: bool,
}

struct Path<W> {
    records: VecDeque<Record<W>>,
    peak: f64,
    earned: Wide,
    /// What selection has multiplied its weights and earnings by.
    log_factor: f64,
}

impl Adaptive {
    pub(super) fn validate(&self) -> Result<()> {
        require((2..=MOST_PARTICLES).contains(&self.particles), "particles must be between 2 and 4194304")?;
        require((1..self.particles).contains(&self.discard), "discard must be at least 1 and fewer than the particles")
    }

    /// One run as a pilot: how the probability falls as the score rises, and what a path earns on average.
    ///
    /// The rungs found so far are kept when the run fails.
    pub fn ladder<D: Dynamics>(
        &self,
        dynamics: &D,
        rungs: &mut Vec<Rung>,
        context: &mut Context<D::Scratch>,
    ) -> Result<Wide> {
        self.validate()?;
        self.replicate(dynamics, Particle::new(dynamics.start()), |rung| rungs.push(rung), context)
    }

    pub(super) fn replicate<D: Dynamics>(
        &self,
        dynamics: &D,
        root: Particle<D::Walker>,
        mut report: impl FnMut(Rung),
        context: &mut Context<D::Scratch>,
    ) -> Result<Wide> {
        let root = Record { score: dynamics.score(&root.walker), particle: root, earned: Wide::ZERO, goes_on: true };
        let mut rung = Rung { score: root.score, log_probability: 0.0, log_sampled_probability: 0.0 };
        report(rung);
        let size = self.particles as f64;
        let room = MOST_BYTES / self.particles / (size_of::<Record<D::Walker>>() + dynamics.walker_bytes());
        let first = (0..self.particles).map(|_| grow(dynamics, root.clone(), -size.ln(), room, context));
        let mut paths = first.collect::<Result<Vec<_>>>()?;
        loop {
            context.meter.spend(self.particles as u64)?;
            // The paths keep their order. One that depended on their peaks would tie the resampling to their futures.
            let height = |path: &Path<D::Walker>| if self.gradual { path.records[0].score } else { path.peak };
            let mut heights: Vec<f64> = paths.iter().map(height).collect();
            let level = *heights.select_nth_unstable_by(self.discard.min(paths.len()) - 1, f64::total_cmp).1;
            let survivors = paths.iter().filter(|path| path.peak > level).count();
            if survivors == 0 {
                let arrival = |path: &Path<D::Walker>| {
                    path.records
                        .back()
                        .filter(|_| path.peak == f64::INFINITY)
                        .map(|last| path.log_factor + last.particle.log_weight)
                };
                let weights: Vec<f64> = paths.iter().filter_map(arrival).collect();
                report(Rung { score: f64::INFINITY, log_probability: resample::log_sum(&weights), ..rung });
                return Ok(paths
                    .iter()
                    .fold(Wide::ZERO, |total, path| total + path.earned * Wide::exp(path.log_factor)));
            }
            paths.retain(|path| path.peak > level);
            for path in &mut paths {
                path.records.drain(..path.records.partition_point(|record| record.score <= level));
            }
            let weights: Vec<f64> =
                paths.iter().map(|path| path.log_factor + path.records[0].particle.log_weight).collect();
            rung.score = paths.iter().map(|path| path.records[0].score).fold(f64::INFINITY, f64::min);
            rung.log_probability = resample::log_sum(&weights);
            rung.log_sampled_probability += (survivors as f64 / size).ln();
            report(rung);
            let offspring = resample::systematic(&weights, size, context);
            for (mut path, (copies, log_mean)) in std::mem::take(&mut paths).into_iter().zip(offspring) {
                path.log_factor -= log_mean;
                for _ in 1..copies {
                    paths.push(grow(dynamics, path.records[0].clone(), path.log_factor, room, context)?);
                }
                paths.extend((copies > 0).then_some(path));
            }
        }
    }
}

/// Runs a path from `from` to its end, with `room` for that many records.
fn grow<D: Dynamics>(
    dynamics: &D,
    from: Record<D::Walker>,
    log_factor: f64,
    room: usize,
    context: &mut Context<D::Scratch>,
) -> Result<Path<D::Walker>> {
    let Record { score: mut peak, mut particle, mut earned, mut goes_on } = from.clone();
    let mut records = VecDeque::from([from]);
    while goes_on {
        goes_on = particle.advance(dynamics, &mut earned, context)?;
        let score = match (earned.is_zero(), goes_on) {
            (false, _) => f64::INFINITY,
            (_, true) => dynamics.score(&particle.walker),
            _ => break,
        };
        if score > peak {
            if records.len() > room {
                return Err(Error::TooLarge);
            }
            peak = score;
            records.push_back(Record { score, particle: particle.clone(), earned, goes_on });
        }
    }
    Ok(Path { records, peak, earned, log_factor })
}
