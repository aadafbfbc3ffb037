//! The continuous levels of a chain, and the surfaces at which its expressions change.
//!
//! No rate, drift or condition reads a level. They read which *side* of a surface the levels are on: −1, 0 or 1. A side
//! changes when a path arrives or departs, and never because of rounding.

use serde::Deserialize;

use crate::chain::{Extension, Spec};
use crate::control::{Result, require};
use crate::machine::Id;

/// A gap this small, relative to the numbers that it came from, is rounding.
const TOUCHING: f64 = 1e-12;

#[derive(Clone, Debug, Deserialize)]
pub struct Buffer {
    pub initial: f64,
    pub drift: Id,
    /// What the running reward gains per unit of this level.
    pub slope: Id,
    /// The surfaces at which the level is held.
    pub low: Option<usize>,
    pub high: Option<usize>,
}

/// Where a weighted sum of levels equals a threshold.
#[derive(Clone, Debug, Deserialize)]
pub struct Surface {
    /// Buffers and their weights, of which the first is 1.
    pub normal: Vec<(usize, f64)>,
    /// It may depend on the integer variables.
    pub threshold: Id,
    /// Whether a drift depends on its side.
    pub steers: bool,
}

/// The chain's variables are the integers, the levels, the sides, the levels' scales, and whether a path is released.
#[derive(Clone, Debug, Deserialize)]
pub struct Buffers {
    pub integers: usize,
    pub buffers: Vec<Buffer>,
    pub surfaces: Vec<Surface>,
    /// Whether long flights are cut into steps, so that a score or a biasing can follow them.
    pub paced: bool,
    /// The register of the first drift.
    #[serde(skip)]
    pub(super) first_output: usize,
}

impl Surface {
    /// The weighted sum of `values`, which are levels or velocities.
    #[inline]
    pub fn along(&self, values: &[f64]) -> f64 {
        self.normal.iter().map(|&(buffer, weight)| weight * values[buffer]).sum()
    }

    /// The size of the terms of that sum.
    #[inline]
    pub fn size(&self, values: &[f64]) -> f64 {
        self.normal.iter().map(|&(buffer, weight)| (weight * values[buffer]).abs()).sum()
    }
}

impl Buffers {
    /// What the chain of `spec` must compute for them: the drifts, the slopes and the thresholds.
    pub fn extension(&self, spec: &Spec) -> Result<Extension> {
        let mut bounds = self.buffers.iter().flat_map(|buffer| [buffer.low, buffer.high]).flatten();
        let mut weighted = self.surfaces.iter().flat_map(|surface| &surface.normal);
        require(spec.source.non_negative.len() == self.released() + 1, "one variable per level, side and scale")?;
        require(bounds.all(|surface| surface < self.surfaces.len()), "no such surface")?;
        require(weighted.all(|&(buffer, _)| buffer < self.buffers.len()), "no such buffer")?;
        let (drifts, slopes) = (self.buffers.iter().map(|b| b.drift), self.buffers.iter().map(|b| b.slope));
        let outputs = drifts.chain(slopes).chain(self.surfaces.iter().map(|surface| surface.threshold)).collect();
        // Levels move between any two jumps, so everything is recomputed at each.
        Ok(Extension { outputs, always_refreshes: true, marches: false })
    }

    /// The integers and the levels.
    pub fn state<'a>(&self, registers: &'a [f64]) -> &'a [f64] {
        &registers[..self.side(0)]
    }

    #[inline]
    pub(super) fn levels<'a>(&self, registers: &'a [f64]) -> &'a [f64] {
        &registers[self.integers..self.side(0)]
    }

    #[inline]
    pub(super) fn levels_mut<'a>(&self, registers: &'a mut [f64]) -> &'a mut [f64] {
        &mut registers[self.integers..self.side(0)]
    }

    /// The register of a surface's side.
    #[inline]
    pub(super) fn side(&self, surface: usize) -> usize {
        self.integers + self.buffers.len() + surface
    }

    /// The register of the largest magnitude that a level has had since it was last known exactly.
    #[inline]
    fn scale(&self, buffer: usize) -> usize {
        self.side(self.surfaces.len()) + buffer
    }

    /// The register that is 1 once a path goes on at the true rates.
    #[inline]
    pub(super) fn released(&self) -> usize {
        self.scale(self.buffers.len())
    }

    #[inline]
    pub(super) fn drifts<'a>(&self, registers: &'a [f64]) -> &'a [f64] {
        &registers[self.first_output..][..self.buffers.len()]
    }

    #[inline]
    pub(super) fn slopes<'a>(&self, registers: &'a [f64]) -> &'a [f64] {
        &registers[self.first_output + self.buffers.len()..][..self.buffers.len()]
    }

    #[inline]
    pub(super) fn thresholds<'a>(&self, registers: &'a [f64]) -> &'a [f64] {
        &registers[self.first_output + 2 * self.buffers.len()..][..self.surfaces.len()]
    }

    /// How far the levels are above a surface.
    #[inline]
    pub(super) fn height(&self, surface: usize, registers: &[f64]) -> f64 {
        self.surfaces[surface].along(self.levels(registers)) - self.thresholds(registers)[surface]
    }

    /// The side of a surface that the levels are on, as far as their values can tell.
    #[inline]
    pub(super) fn locate(&self, surface: usize, registers: &[f64]) -> f64 {
        let height = self.height(surface, registers);
        if height.abs() <= TOUCHING * self.surfaces[surface].size(&registers[self.scale(0)..]) {
            0.0
        } else {
            height.signum()
        }
    }

    #[inline]
    pub(super) fn advance(&self, registers: &mut [f64], velocity: &[f64], time: f64) {
        for (buffer, speed) in velocity.iter().enumerate() {
            let level = registers[self.integers + buffer] + speed * time;
            registers[self.integers + buffer] = level;
            registers[self.scale(buffer)] = registers[self.scale(buffer)].max(level.abs());
        }
    }

    /// Puts the levels on every surface that they were heading for and have got to, so that ties are ties.
    #[inline]
    pub(super) fn arrive(&self, registers: &mut [f64], velocity: &[f64]) {
        for (index, surface) in self.surfaces.iter().enumerate() {
            let side = registers[self.side(index)];
            if side * surface.along(velocity) < 0.0 && self.locate(index, registers) != side {
                registers[self.side(index)] = 0.0;
            }
        }
        for (index, surface) in self.surfaces.iter().enumerate() {
            if let [(buffer, _)] = surface.normal[..]
                && registers[self.side(index)] == 0.0
            {
                let threshold = self.thresholds(registers)[index];
                registers[self.integers + buffer] = threshold;
                registers[self.scale(buffer)] = threshold.abs();
            }
        }
    }

    /// The time until the next arrival at a surface.
    #[inline]
    pub(super) fn time_to_surface(&self, registers: &[f64], velocity: &[f64]) -> f64 {
        let mut time = f64::INFINITY;
        for (index, surface) in self.surfaces.iter().enumerate() {
            let speed = surface.along(velocity);
            if registers[self.side(index)] * speed < 0.0 {
                time = time.min(-self.height(index, registers) / speed);
            }
        }
        time.max(0.0)
    }
}
