//! Whole paths, one per replication.

use super::Particle;
use crate::control::Result;
use crate::dynamics::{Context, Dynamics};
use crate::tally::Sample;
use crate::wide::Wide;

/// Paths in flight. A step is one long chain of dependent instructions, and the processor overlaps several.
const LANES: u64 = 4;

#[inline(never)]
pub(super) fn run<D: Dynamics>(
    dynamics: &D,
    paths: u64,
    sample: &mut Sample,
    context: &mut Context<D::Scratch>,
) -> Result<()> {
    if dynamics.run_whole_paths(paths, sample, context)? {
        return Ok(());
    }
    let start = dynamics.start();
    let mut lanes = vec![(Particle::new(start.clone()), Wide::ZERO); paths.min(LANES) as usize];
    let mut waiting = paths - lanes.len() as u64;
    while !lanes.is_empty() {
        for (lane, (particle, total)) in lanes.iter_mut().enumerate() {
            if particle.advance(dynamics, total, context)? {
                continue;
            }
            sample.push(std::mem::take(total));
            if waiting == 0 {
                lanes.swap_remove(lane);
                break;
            }
            waiting -= 1;
            particle.walker.clone_from(&start);
            particle.log_weight = 0.0;
        }
    }
    Ok(())
}

pub(super) fn finish<D: Dynamics>(
    dynamics: &D,
    mut path: Particle<D::Walker>,
    context: &mut Context<D::Scratch>,
) -> Result<Wide> {
    let mut total = Wide::ZERO;
    while path.advance(dynamics, &mut total, context)? {}
    Ok(total)
}
