//! Paths, and the cycles of a path, as arrays.

use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rarerust_core::batch::{all_in_order, random_stream};
use rarerust_core::dynamics::{Clocked, Context, OnTheFly};
use rarerust_core::samplers::scoring::Retracing;
use rarerust_core::trace::{self, Leg, Trace};

use crate::call::Budget;
use crate::table::Array;

/// The key of the random streams, and the number of threads.
type Streams = ((u64, u64), usize);
pub type Advance<'py> = (Array<'py, f64>, Array<'py, i32>, u64);
/// The values, masses, row and controls of each group of paths, and the steps taken.
pub type Retraces<'py> = (Vec<[Array<'py, f64>; 4]>, u64);

fn rows<'a>(dynamics: &OnTheFly, starts: &'a PyReadonlyArray2<i32>) -> PyResult<Vec<&'a [i32]>> {
    if starts.shape()[1] != dynamics.chain().initial().len() {
        return Err(PyValueError::new_err("one column per variable"));
    }
    Ok(starts.as_slice()?.chunks(starts.shape()[1]).collect())
}

/// The fields of a [`Trace`] by name, for a path from each start, or from as many as make about `most` steps.
pub fn trace<'py>(
    dynamics: &OnTheFly,
    (states, times): (PyReadonlyArray2<'py, i32>, PyReadonlyArray1<'py, f64>),
    leg: Leg,
    most: usize,
    (key, threads): Streams,
    budget: Budget,
) -> PyResult<Bound<'py, PyDict>> {
    const GROUPS: usize = 8;
    let starts: Vec<_> = rows(dynamics, &states)?.into_iter().zip(times.as_slice()?).collect();
    let traces = budget.spend(states.py(), |meter| {
        let mut traces: Vec<Trace> = Vec::new();
        let (mut paths, mut steps) = (0, 0);
        while paths < starts.len() && steps < most {
            // Each wave is sized to fill what room is left, by the lengths so far.
            let typical = usize::checked_div(steps, paths).unwrap_or(leg.longest);
            let wave = &starts[paths..][..((most - steps) / typical.max(1))
                .clamp(1, starts.len() - paths)
                .min(if paths == 0 { usize::MAX } else { 16 * paths })];
            let groups: Vec<_> = wave.chunks(wave.len().div_ceil(GROUPS)).collect();
            let done = all_in_order(groups.len(), threads, |group| {
                let mut context =
                    Context::new(random_stream(key.0, key.1, (traces.len() + group) as u64), meter.clone());
                Trace::of(dynamics, groups[group], leg, &mut context)
            })?;
            (paths, steps) = (paths + wave.len(), steps + done.iter().map(|trace| trace.earned.len()).sum::<usize>());
            traces.extend(done);
        }
        Ok(traces)
    })?;
    let fields = PyDict::new(states.py());
    macro_rules! join {
        ($($field:ident)*) => {$(
            let parts: Vec<_> = traces.iter().map(|trace| trace.$field.as_slice()).collect();
            fields.set_item(stringify!($field), parts.concat().into_pyarray(states.py()))?;
        )*};
    }
    join!(states times_left log_ratios transitions earned alternatives exposures lengths last_states last_times last_scores);
    Ok(fields)
}

/// How many of some starts share a stream: enough to fill the lanes, while there are a few streams for the threads.
pub fn lockstep_starts(starts: usize, least: usize) -> usize {
    const STREAMS: usize = 8;
    const MOST: usize = 1024;
    (starts / STREAMS).clamp(least, MOST) / least * least
}

/// What a path from each start earns, the state that it ends in, and the steps taken.
pub fn advance<'py>(
    dynamics: &OnTheFly,
    starts: PyReadonlyArray2<'py, i32>,
    (key, threads): Streams,
    budget: Budget,
) -> PyResult<Advance<'py>> {
    let (py, rows) = (starts.py(), rows(dynamics, &starts)?);
    let groups: Vec<_> = rows.chunks(lockstep_starts(rows.len(), 32)).collect();
    let done = budget.spend(py, |meter| {
        all_in_order(groups.len(), threads, |group| {
            let mut context = Context::new(random_stream(key.0, key.1, group as u64), meter.clone());
            let mut states = groups[group].concat();
            Ok((dynamics.advance(&mut states, &mut context)?, (states, context.meter.steps())))
        })
    })?;
    let (values, (states, steps)): (Vec<_>, (Vec<_>, Vec<_>)) = done.into_iter().unzip();
    Ok((values.concat().into_pyarray(py), states.concat().into_pyarray(py), steps.iter().sum()))
}

/// Reversed paths with their scores, from states with weights, in groups of a given size.
pub fn retrace<'py>(
    dynamics: &OnTheFly,
    retracing: Retracing,
    (states, weights, size): (PyReadonlyArray2<'py, i32>, PyReadonlyArray1<'py, f64>, usize),
    (key, threads): Streams,
    budget: Budget,
) -> PyResult<Retraces<'py>> {
    let (py, starts) = (states.py(), rows(dynamics, &states)?.into_iter().zip(weights.as_slice()?).collect::<Vec<_>>());
    let groups: Vec<_> = starts.chunks(size.max(1)).collect();
    let done = budget.spend(py, |meter| {
        all_in_order(groups.len(), threads, |group| {
            let mut context = Context::new(random_stream(key.0, key.1, group as u64), meter.clone());
            Ok((retracing.run(dynamics, groups[group].iter().copied(), &mut context)?, context.meter.steps()))
        })
    })?;
    let steps = done.iter().map(|(_, steps)| steps).sum();
    let arrays =
        done.into_iter().map(|(it, _)| [it.values, it.masses, it.row, it.controls].map(|each| each.into_pyarray(py)));
    Ok((arrays.collect(), steps))
}

/// The states at which a path from each start ends each of `cycles` cycles, and the steps taken.
pub fn entrances<'py>(
    dynamics: &OnTheFly,
    starts: PyReadonlyArray2<'py, i32>,
    cycles: usize,
    (key, threads): Streams,
    budget: Budget,
) -> PyResult<(Array<'py, i32>, u64)> {
    let rows = rows(dynamics, &starts)?;
    let done = budget.spend(starts.py(), |meter| {
        all_in_order(rows.len(), threads, |row| {
            let mut context = Context::new(random_stream(key.0, key.1, row as u64), meter.clone());
            Ok((trace::entrances(dynamics, rows[row], cycles, &mut context)?, context.meter.steps()))
        })
    })?;
    let (states, steps): (Vec<_>, Vec<_>) = done.into_iter().unzip();
    Ok((states.concat().into_pyarray(starts.py()), steps.iter().sum()))
}

/// The rows of a path with clocks from each start, their numbers, and the steps taken.
pub fn aged<'py>(
    dynamics: &Clocked,
    starts: PyReadonlyArray2<'py, i32>,
    (count, at_ends): (usize, bool),
    (key, threads): Streams,
    budget: Budget,
) -> PyResult<(Array<'py, i32>, Vec<usize>, u64)> {
    let width = starts.shape()[1].max(1);
    let rows: Vec<_> = starts.as_slice()?.chunks(width).collect();
    let done = budget.spend(starts.py(), |meter| {
        all_in_order(rows.len(), threads, |row| {
            let mut context = Context::new(random_stream(key.0, key.1, row as u64), meter.clone());
            Ok((dynamics.rows(rows[row], count, at_ends, &mut context)?, context.meter.steps()))
        })
    })?;
    let (found, steps): (Vec<_>, Vec<_>) = done.into_iter().unzip();
    let counts = found.iter().map(|rows| rows.len() / width).collect();
    Ok((found.concat().into_pyarray(starts.py()), counts, steps.iter().sum()))
}
