//! The outcome of a jump on the table is a state's index under these flags.

pub(super) const ENDED: u32 = 1 << 31;
pub(super) const HIT: u32 = 1 << 30;
pub(super) const FRONTIER: u32 = 1 << 29;
pub(super) const STATE: u32 = FRONTIER - 1;
