//! The inner loop of learning an importance function: a Poisson likelihood of jumps, given the tables of log h.

use serde::Deserialize;

/// Above this log of the expected firings the exponential goes on as a straight line, so that a wild trial stays finite.
const LINEAR_FROM: f64 = 25.0;

/// The cells of an axis: `size` values from `low` on, in steps of `unit`. Values beyond count as the last.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Grid {
    pub low: i64,
    pub unit: u32,
    pub size: u32,
}

impl Grid {
    fn cell(self, value: i32) -> u32 {
        let above = (i64::from(value) - self.low).clamp(0, u32::MAX.into()) as u32;
        (if self.unit > 1 { above / self.unit } else { above }).min(self.size - 1)
    }
}

/// A table over some axes, by index, and lastly over the slices of time, if there are several.
#[derive(Debug, Deserialize)]
pub struct Factor {
    pub axes: Vec<usize>,
    pub slices: u32,
}

/// A jump between two rows of the axes' values, how often it fired, and how often it was due to.
#[derive(Debug)]
pub struct Jump<'a> {
    pub before: &'a [i32],
    pub after: &'a [i32],
    pub slice: u32,
    pub fired: f64,
    pub due: f64,
}

#[derive(Debug)]
struct Row {
    moves: usize,
    fired: f64,
    log_due: f64,
}

#[derive(Debug, Default)]
pub struct Likelihood {
    rows: Vec<Row>,
    /// For each row in turn, the cells that it leaves and enters, in the tables laid end to end.
    moves: Vec<[u32; 2]>,
}

impl Likelihood {
    pub fn new<'a>(grids: &[Grid], factors: &[Factor], jumps: impl Iterator<Item = Jump<'a>>) -> Self {
        let bit = |axis: usize| 1u64 << (axis % 64);
        let mut end = 0;
        let layout: Vec<_> = factors
            .iter()
            .map(|factor| {
                let offset = end;
                end += factor.axes.iter().map(|&axis| grids[axis].size).product::<u32>() * factor.slices;
                (factor, offset, factor.axes.iter().fold(0, |mask, &axis| mask | bit(axis)))
            })
            .collect();
        let (mut likelihood, mut cells) = (Self::default(), vec![[0; 2]; grids.len()]);
        for Jump { before, after, slice, fired, due } in jumps {
            let (first, mut moved) = (likelihood.moves.len(), 0);
            for (axis, grid) in grids.iter().enumerate() {
                cells[axis] = [grid.cell(before[axis]), grid.cell(after[axis])];
                moved |= if cells[axis][0] == cells[axis][1] { 0 } else { bit(axis) };
            }
            for &(factor, offset, _) in layout.iter().filter(|&&(_, _, mask)| mask & moved != 0) {
                let mut places = [0; 2];
                for &axis in &factor.axes {
                    places = [0, 1].map(|side| places[side] * grids[axis].size + cells[axis][side]);
                }
                let slice = slice.min(factor.slices - 1);
                likelihood.moves.push(places.map(|place| offset + place * factor.slices + slice));
            }
            if likelihood.moves.len() > first {
                likelihood.rows.push(Row { moves: likelihood.moves.len() - first, fired, log_due: due.ln() });
            }
        }
        likelihood
    }

    /// Σ due × exp(Δ) − fired × Δ, where Δ is the change of log h at a jump, and its gradient in the tables.
    pub fn loss(&self, tables: &[f64]) -> (f64, Vec<f64>) {
        let (mut loss, mut gradient, mut rest) = (0.0, vec![0.0; tables.len()], self.moves.as_slice());
        for row in &self.rows {
            let moves;
            (moves, rest) = rest.split_at(row.moves);
            let change: f64 = moves.iter().map(|&[from, to]| tables[to as usize] - tables[from as usize]).sum();
            let log_expected = row.log_due + change;
            let expected = log_expected.min(LINEAR_FROM).exp();
            loss += expected * (1.0 + (log_expected - LINEAR_FROM).max(0.0)) - row.fired * change;
            for &[from, to] in moves {
                gradient[to as usize] += expected - row.fired;
                gradient[from as usize] -= expected - row.fired;
            }
        }
        (loss, gradient)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_loss_is_least_where_a_jump_is_due_as_often_as_it_fired() {
        let jump = Jump { before: &[4], after: &[6], slice: 1, fired: 6.0, due: 2.0 };
        let (grid, factor) = (Grid { low: 4, unit: 2, size: 2 }, Factor { axes: vec![0], slices: 2 });
        let likelihood = Likelihood::new(&[grid], &[factor], [jump].into_iter());
        assert_eq!(likelihood.loss(&[0.0; 4]), (2.0, vec![0.0, 4.0, 0.0, -4.0]));
        assert!(likelihood.loss(&[9.0, 0.0, 9.0, 3f64.ln()]).1.iter().all(|slope| slope.abs() < 1e-12));
    }

    #[test]
    fn that_holds_however_rare_the_jump() {
        let jump = Jump { before: &[0], after: &[1], slice: 0, fired: 1.0, due: 1e-30 };
        let (grid, factor) = (Grid { low: 0, unit: 1, size: 2 }, Factor { axes: vec![0], slices: 1 });
        let likelihood = Likelihood::new(&[grid], &[factor], [jump].into_iter());
        assert!(likelihood.loss(&[0.0, 1e30f64.ln()]).1.iter().all(|slope| slope.abs() < 1e-12));
    }
}
