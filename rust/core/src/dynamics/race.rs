//! Crude simulation on the table with nothing in the loop but the move.
//!
//! A move takes sixteen random bits. Those settle a comparison with a 64-bit threshold unless they equal its leading
//! bits, and only then are more drawn, so no precision is lost. A jump that ends a path leads straight back to the
//! start and is counted by an addition, so there is no branch to mispredict. On a small table a move is two jumps.

use std::hint::{cold_path, select_unpredictable};

use rand::Rng as _;

use super::Context;
use super::alias::{Builder, Cell};
use super::outcome::{ENDED, FRONTIER, HIT, STATE};
use crate::Rng;
use crate::control::Result;
use crate::table::Table;

/// Independent loads in flight, one for each quarter of a random word.
pub(super) const LANES: usize = 4;
/// So few that a byte can count what happens in them.
const ROUNDS: usize = 31;
const LAPS: usize = 128;
/// Up to this many pairs of consecutive jumps, they are tabulated.
const MOST_PAIRS: usize = 1 << 18;

/// From the low end: a byte that counts ends, one that counts hits, the threshold's 16 leading bits, and 32 bits for
/// where it leads: a state at first, and then the offset of its row in bytes.
type Move = u64;
const COUNTS: Move = 0xffff;
/// Which quarter of a move holds the threshold.
const COARSE: usize = if cfg!(target_endian = "little") { 1 } else { 2 };
const CELL_BYTES: usize = size_of::<[Move; 2]>();

pub(super) struct Track {
    moves: Vec<[Move; 2]>,
    thresholds: Vec<u64>,
    /// A power of two.
    width: usize,
    jumps_per_move: usize,
}

#[derive(Default)]
pub(super) struct Standings {
    pub ended: u64,
    pub hits: u64,
}

impl Track {
    /// `outcomes` has each state's flagged index. Returns `None` if the table is too large for the packing.
    pub fn new(table: &Table, outcomes: &[u32]) -> Option<Self> {
        let degree = (0..table.len()).map(|state| table.row(state).len()).max()?;
        let jumps_per_move = if degree <= 6 && table.len() * degree * degree <= MOST_PAIRS { 2 } else { 1 };
        let row = |state| moves_from(table, outcomes, state, jumps_per_move);
        let widest = if jumps_per_move == 1 { degree } else { (0..table.len()).map(|state| row(state).len()).max()? };
        let width = widest.next_power_of_two();
        if table.len() * width * CELL_BYTES > 1 << 30 || width > 1 << 10 {
            return None;
        }
        let mut track = Self { moves: Vec::new(), thresholds: Vec::new(), width, jumps_per_move };
        let (mut builder, mut cells) = (Builder::default(), vec![Cell::default(); width]);
        for state in 0..table.len() {
            let (moves, chances): (Vec<Move>, Vec<f64>) = row(state).into_iter().unzip();
            builder.fill(&chances, &mut cells);
            for (column, cell) in cells.iter().enumerate() {
                // The bits of a draw that choose the column must compare equal, so the threshold's go around them.
                let leading = (cell.threshold >> 48) as usize / width;
                let coarse = ((leading / CELL_BYTES * width + column) * CELL_BYTES + leading % CELL_BYTES) as u64;
                let pack =
                    |chosen: Move| ((chosen & !COUNTS) * (width * CELL_BYTES) as u64) | coarse << 16 | chosen & COUNTS;
                track.moves.push(cell.outcomes.map(|outcome| pack(moves[outcome as usize])));
                track.thresholds.push(cell.threshold);
            }
        }
        Some(track)
    }

    /// Moves the walkers for a while, in which at most `room` paths end.
    pub fn run(&self, states: &mut [u32; LANES], room: u64, context: &mut Context) -> Result<Standings> {
        assert!(states.iter().all(|&state| (state as usize) < self.moves.len() / self.width));
        let (row_bytes, jumps) = (self.width * CELL_BYTES, LANES * self.jumps_per_move);
        let mut rows = states.map(|state| state as usize * row_bytes);
        let mut standings = Standings::default();
        for _ in 0..LAPS {
            let rounds = ((room - standings.ended) as usize / jumps).min(ROUNDS);
            if rounds == 0 {
                break;
            }
            context.meter.spend((rounds * jumps) as u64)?;
            let [ended, hits, ..] = self.lap(&mut rows, rounds, &mut context.rng).to_le_bytes();
            standings.ended += u64::from(ended);
            standings.hits += u64::from(hits);
        }
        *states = rows.map(|row| (row / row_bytes) as u32);
        Ok(standings)
    }

    /// Returns the sum of the moves. The draws are made first, so that the walkers can keep the processor's registers.
    #[inline(never)]
    fn lap(&self, lanes: &mut [usize; LANES], rounds: usize, rng: &mut Rng) -> Move {
        let mut words = [0; ROUNDS];
        words[..rounds].fill_with(|| rng.next_u64());
        let (mut rows, mut sum) = (*lanes, 0u64);
        let (moves, columns) = (self.moves.as_ptr(), (self.width - 1) * CELL_BYTES);
        for word in &words[..rounds] {
            for (lane, row) in rows.iter_mut().enumerate() {
                // SAFETY: a word holds one draw for each lane. Every row, checked by `run` or packed by `new`, is the
                // first of `width` cells of `moves`. Reading the parts from memory saves the shifts that extract them.
                let (draw, offset, [own, alias], coarse) = unsafe {
                    let draw = std::ptr::from_ref(word).cast::<u16>().add(lane).read();
                    let offset = *row + (draw as usize & columns);
                    let cell = moves.byte_add(offset);
                    (draw, offset, *cell, cell.cast::<u16>().add(COARSE).read_volatile())
                };
                let mut chosen = select_unpredictable(draw < coarse, own, alias);
                if draw == coarse {
                    cold_path();
                    let (cell, compared) = (offset / CELL_BYTES, 16 - self.width.trailing_zeros());
                    chosen = self.moves[cell][usize::from(rng.next_u64() >= self.thresholds[cell] << compared)];
                }
                sum = sum.wrapping_add(chosen);
                *row = (chosen >> 32) as usize;
            }
        }
        *lanes = rows;
        sum
    }
}

/// The distinct outcomes of a number of jumps from a state, with their probabilities.
fn moves_from(table: &Table, outcomes: &[u32], state: usize, jumps: usize) -> Vec<(Move, f64)> {
    let arrive = |outcome: u32| match outcome & (ENDED | FRONTIER) {
        ENDED => 1 | u64::from(outcome & HIT != 0) << 8,
        _ => u64::from(outcome & STATE) << 32,
    };
    let edges = table.row(state);
    // A frontier state's row leads back to it, so a walker waits there to be collected.
    let stay = edges.is_empty().then(|| (arrive(outcomes[state] | ENDED), 1.0));
    let exit_rate: f64 = table.rates[edges.clone()].iter().sum();
    let first = edges.map(|edge| (arrive(outcomes[table.successors[edge] as usize]), table.rates[edge] / exit_rate));
    if jumps == 1 {
        return first.chain(stay).collect();
    }
    let mut moves: Vec<(Move, f64)> = Vec::new();
    for (first, chance) in first.chain(stay) {
        for (rest, further) in moves_from(table, outcomes, (first >> 32) as usize, jumps - 1) {
            let both = rest + (first & COUNTS);
            match moves.iter_mut().find(|(known, _)| *known == both) {
                Some((_, sum)) => *sum += chance * further,
                None => moves.push((both, chance * further)),
            }
        }
    }
    moves
}
