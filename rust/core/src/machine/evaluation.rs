//! The values of some nodes in many states.

use std::sync::{Mutex, PoisonError};

use super::{Graph, Id, Machine, Program, Source, Stage};
use crate::batch::all_in_order;
use crate::control::{Meter, Result, require};
use crate::lanes::{LANES, lanes, vectorised};

/// About so many numbers are worth a thread's while, and are computed between two looks at the clock.
const PIECE: usize = 1 << 19;

/// The value of each of `outputs` in each of `states`, row by row. There is a time left for each, or one for all.
pub fn evaluate(
    source: &Source,
    outputs: &[Id],
    (states, times_left): (&[i32], &[f64]),
    threads: usize,
    meter: &mut Meter,
) -> Result<Vec<f64>> {
    let graph = Graph::new(source)?;
    let (outputs, width) = (graph.import_all(outputs)?, graph.variables().max(1));
    let mut values = vec![0.0; states.len() / width * outputs.len()];
    if values.is_empty() {
        return Ok(values);
    }
    require([1, states.len() / width].contains(&times_left.len()), "one time per state")?;
    let time_left = |row: usize| times_left[row.min(times_left.len() - 1)];
    let Some(program) = Program::new(&graph, &outputs, &[]) else {
        let machine = Machine::new(&graph, &outputs, &[], meter)?;
        for ((state, row), index) in states.chunks_exact(width).zip(values.chunks_exact_mut(outputs.len())).zip(0..) {
            meter.spend(graph.nodes().len() as u64)?;
            row.copy_from_slice(&machine.registers(state, time_left(index))[machine.first_output()..][..outputs.len()]);
        }
        return Ok(values);
    };
    let places: Vec<usize> = outputs.iter().map(|&id| program.place(id)).collect();
    let rows = LANES * (PIECE / (LANES * (width + graph.nodes().len()))).max(4);
    let pieces: Vec<_> = values.chunks_mut(rows * outputs.len()).map(Mutex::new).collect();
    all_in_order(pieces.len(), threads, |piece| {
        meter.clone().spend(PIECE as u64)?;
        let (mut registers, mut values) =
            (program.registers(), pieces[piece].lock().unwrap_or_else(PoisonError::into_inner));
        for (first, values) in (piece * rows..).step_by(LANES).zip(values.chunks_mut(LANES * places.len())) {
            let states = &states[first * width..];
            registers[graph.variables()] = lanes(|i| time_left(first + i));
            registers[graph.variables() + 1] = lanes(|i| super::slice_of(&graph.slices, time_left(first + i)));
            for (variable, register) in registers[..graph.variables()].iter_mut().enumerate() {
                register.iter_mut().zip(states.chunks(width)).for_each(|(x, state)| *x = state[variable].into());
            }
            vectorised!(P => program.run::<P>(Stage::Exact, &mut registers));
            for (lane, row) in values.chunks_mut(places.len()).enumerate() {
                row.iter_mut().zip(&places).for_each(|(value, &place)| *value = registers[place][lane]);
            }
        }
        Ok(())
    })?;
    drop(pieces);
    Ok(values)
}
