//! The velocity of levels that lie on surfaces.
//!
//! Where the drift on a surface leads off it and the drift beyond leads back, the levels slide along it, at the mixture
//! of the two drifts that keeps them there (Filippov). Each surface has its own signed *share* of the time spent off
//! it. Several shares mix independently, and are found one at a time until none changes.

use super::buffers::{Buffers, Surface};
use crate::control::{Error, Result};
use crate::machine::Machine;

/// A sum this small, relative to its terms, is zero.
const CANCELLED: f64 = 1e-10;
const SETTLED: f64 = 1e-14;
const MOST_SWEEPS: usize = 20_000;
/// A mixture has two to the power of this many terms.
const MOST_SLIDING: usize = 12;

/// The velocity, and room for finding it.
#[derive(Default)]
pub struct Motion {
    pub velocity: Vec<f64>,
    /// The surfaces that the levels are on and that a drift depends on, each with its share.
    shares: Vec<(usize, f64)>,
    on: Vec<f64>,
    off: Vec<f64>,
    sizes: Vec<f64>,
    /// The surfaces that the levels are on.
    touched: Vec<usize>,
}

impl Motion {
    /// Finds the velocity, and takes the levels off the surfaces that it leaves.
    #[inline]
    pub fn depart(&mut self, buffers: &Buffers, machine: &Machine, registers: &mut [f64]) -> Result<()> {
        self.touched.clear();
        self.touched.extend((0..buffers.surfaces.len()).filter(|&surface| registers[buffers.side(surface)] == 0.0));
        self.shares.clear();
        self.shares.extend(self.touched.iter().filter(|&&s| buffers.surfaces[s].steers).map(|&s| (s, 0.0)));
        if self.shares.is_empty() {
            self.velocity.clear();
            self.velocity.extend_from_slice(buffers.drifts(registers));
            self.hold(buffers);
        } else {
            self.settle(buffers, machine, registers)?;
        }
        let sides = self.touched.iter().map(|&s| (s, heading(&buffers.surfaces[s], &self.velocity)));
        set_sides(sides, buffers, machine, registers);
        Ok(())
    }

    fn settle(&mut self, buffers: &Buffers, machine: &Machine, registers: &mut [f64]) -> Result<()> {
        let mut unchanged = 0;
        for slot in (0..self.shares.len()).cycle().take(MOST_SWEEPS * self.shares.len()) {
            let old = self.shares[slot].1;
            let Some(new) = self.share(slot, buffers, machine, registers) else { break };
            self.shares[slot].1 = new;
            unchanged = if (new - old).abs() <= SETTLED * new.abs() { unchanged + 1 } else { 1 };
            if unchanged == self.shares.len() {
                return Ok(());
            }
        }
        Err(Error::Undetermined { state: buffers.state(registers).to_vec() })
    }

    /// The share of one surface, given those of the others. It leaves the velocity at that share.
    fn share(&mut self, slot: usize, buffers: &Buffers, machine: &Machine, registers: &mut [f64]) -> Option<f64> {
        let surface = &buffers.surfaces[self.shares[slot].0];
        self.shares[slot].1 = 0.0;
        self.mix(buffers, machine, registers)?;
        self.on.clone_from(&self.velocity);
        self.hold(buffers);
        let side = heading(surface, &self.velocity);
        if side == 0.0 {
            return Some(0.0);
        }
        self.shares[slot].1 = side;
        self.mix(buffers, machine, registers)?;
        self.off.clone_from(&self.velocity);

        let (on, off) = (surface.along(&self.on), surface.along(&self.off));
        let mut heading_at = |share: f64| {
            self.blend(share, buffers);
            side * heading(surface, &self.velocity)
        };
        if on * off < 0.0 && heading_at(on / (on - off)) == 0.0 {
            return Some(side * on / (on - off));
        }
        if heading_at(1.0) >= 0.0 {
            return Some(side);
        }
        // A bound holds one of the surface's levels, so the velocity is not linear in the share.
        let (mut low, mut high) = (0.0, 1.0);
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = f64::midpoint(low, high);
            *(if heading_at(middle) > 0.0 { &mut low } else { &mut high }) = middle;
        }
        (heading_at(high) == 0.0).then_some(side * high)
    }

    /// Sets the velocity to the mean drift over the sides that the shares allow.
    fn mix(&mut self, buffers: &Buffers, machine: &Machine, registers: &mut [f64]) -> Option<()> {
        let is_sliding = |share: f64| share != 0.0 && share.abs() < 1.0;
        let sliding = self.shares.iter().filter(|&&(_, share)| is_sliding(share)).count();
        for sums in [&mut self.velocity, &mut self.sizes] {
            sums.clear();
            sums.resize(buffers.buffers.len(), 0.0);
        }
        for mut corner in 0..(sliding <= MOST_SLIDING).then(|| 1usize << sliding)? {
            let mut weight = 1.0;
            let sides = self.shares.iter().map(|&(surface, share)| {
                if !is_sliding(share) {
                    return (surface, share);
                }
                let is_off = corner % 2 == 1;
                corner /= 2;
                weight *= if is_off { share.abs() } else { 1.0 - share.abs() };
                (surface, if is_off { share.signum() } else { 0.0 })
            });
            set_sides(sides, buffers, machine, registers);
            for ((sum, size), drift) in self.velocity.iter_mut().zip(&mut self.sizes).zip(buffers.drifts(registers)) {
                *sum += weight * drift;
                *size += weight * drift.abs();
            }
        }
        self.velocity.iter_mut().zip(&self.sizes).for_each(|(sum, &size)| *sum = unless_cancelled(*sum, size));
        Some(())
    }

    fn blend(&mut self, share: f64, buffers: &Buffers) {
        for ((speed, on), off) in self.velocity.iter_mut().zip(&self.on).zip(&self.off) {
            let (on, off) = ((1.0 - share) * on, share * off);
            *speed = unless_cancelled(on + off, on.abs() + off.abs());
        }
        self.hold(buffers);
    }

    /// Stops the levels that press against their bounds.
    #[inline]
    fn hold(&mut self, buffers: &Buffers) {
        for (speed, buffer) in self.velocity.iter_mut().zip(&buffers.buffers) {
            let ahead = if *speed < 0.0 { buffer.low } else { buffer.high };
            if speed.is_finite() && ahead.is_some_and(|bound| self.touched.contains(&bound)) {
                *speed = 0.0;
            }
        }
    }
}

#[inline]
fn unless_cancelled(sum: f64, size: f64) -> f64 {
    if sum.abs() < CANCELLED * size { 0.0 } else { sum }
}

/// The side of a surface to which a velocity leads from it.
#[inline]
fn heading(surface: &Surface, velocity: &[f64]) -> f64 {
    let speed = unless_cancelled(surface.along(velocity), surface.size(velocity));
    f64::from(i8::from(speed > 0.0) - i8::from(speed < 0.0))
}

/// Sets the sides of some surfaces, and brings the outputs up to date.
#[inline]
fn set_sides(sides: impl Iterator<Item = (usize, f64)>, buffers: &Buffers, machine: &Machine, registers: &mut [f64]) {
    let mut changed = false;
    for (surface, side) in sides {
        changed |= std::mem::replace(&mut registers[buffers.side(surface)], side) != side;
    }
    if changed {
        machine.refresh(registers);
    }
}
