//! The interpreter over many walkers at once, written so that the compiler vectorises it.

use std::ops::{Deref, DerefMut};

use super::{Instruction, Machine, Op};

pub const LANES: usize = 32;
/// One register of each walker.
#[derive(Clone, Copy, PartialEq)]
#[repr(align(64))] // so that no vector straddles two cache lines
pub struct Lanes([f64; LANES]);

impl Deref for Lanes {
    type Target = [f64; LANES];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Lanes {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// Unlike `array::from_fn`, this is sure to be inlined into a caller that has wider instructions.
#[inline(always)]
pub fn lanes(value: impl Fn(usize) -> f64) -> Lanes {
    let mut values = [0.0; LANES];
    for (lane, slot) in values.iter_mut().enumerate() {
        *slot = value(lane);
    }
    Lanes(values)
}

/// Does `work`, which must be marked to be inlined, with the widest instructions that the processor has.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn wide<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has the instructions.
        return unsafe { wide(work) };
    }
    work()
}

impl Machine {
    /// Registers for walkers that are all in one state. The outputs are not computed yet.
    pub fn lanes(&self, state: &[i32], time_left: f64) -> Vec<Lanes> {
        let known = state.iter().map(|&x| f64::from(x)).chain([time_left, 0.0]);
        known.chain(self.blank[self.first_output()..].iter().copied()).map(|value| lanes(|_| value)).collect()
    }

    #[inline(always)]
    pub fn refresh_lanes(&self, registers: &mut [Lanes]) {
        for &Instruction { op, to, from } in &self.blocks[0] {
            let (a, b, c) = (&registers[from[0] as usize], &registers[from[1] as usize], &registers[from[2] as usize]);
            macro_rules! one_loop_each {
                ($($name:ident)*) => {
                    match op {
                        $(Op::$name => registers[to as usize] = lanes(|i| Op::$name.apply(a[i], b[i], c[i])),)*
                        _ => registers[to as usize] = *a,
                    }
                };
            }
            one_loop_each!(Add Sub Mul Div Pow Min Max Exp Log Sqrt Floor Abs Lt Le Eq And Or Not Select Checked);
        }
    }
}
