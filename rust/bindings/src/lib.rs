//! The private extension `rarerust._engine`. It converts arguments and releases the GIL; the core does the work.

mod call;
mod coarse;
mod likelihood;
mod table;
mod tracing;
mod walk;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rarerust_core::diagram::{self, Line, Row};
use rarerust_core::dynamics::Law;
use rarerust_core::machine::{self, Id, Op};

use call::{Budget, parse, parse_source};

/// The value of each output in each state, row by row.
///
/// The nodes come apart from the source, since few may be needed: as rows of numbers, the first a place in `ops`.
#[pyfunction]
fn evaluate<'py>(
    source: &Bound<'py, PyAny>,
    nodes: (Bound<'py, PyAny>, PyReadonlyArray1<f64>),
    outputs: Vec<Id>,
    states: (PyReadonlyArray1<i32>, PyReadonlyArray1<f64>),
    threads: usize,
    budget: Budget,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, mut source, ops) = (source.py(), parse_source(source)?, parse::<Vec<Op>>(&nodes.0)?);
    let (rows, states) = (nodes.1.as_slice()?.as_chunks().0, (states.0.as_slice()?, states.1.as_slice()?));
    let values = budget.spend(py, |meter| {
        let outputs = source.take_needed(&ops, rows, &outputs)?;
        machine::evaluate(&source, &outputs, states, threads, meter)
    });
    Ok(values?.into_pyarray(py))
}

/// The rows of an expression's decision diagram, and the work that it took.
#[pyfunction]
fn decide(lines: &Bound<PyAny>, budget: Budget) -> PyResult<(Vec<Row>, u64)> {
    let (py, lines) = (lines.py(), parse::<Vec<Line>>(lines)?);
    budget.spend(py, |meter| Ok((diagram::diagram(&lines, meter)?, meter.steps())))
}

/// The ages at which a delay's cumulative hazard has these values.
#[pyfunction]
fn ages(law: &Bound<PyAny>, hazards: Vec<f64>) -> PyResult<Vec<f64>> {
    let law: Law = parse(law)?;
    Ok(hazards.into_iter().map(|hazard| law.age(hazard)).collect())
}

/// Its values at these ages.
#[pyfunction]
fn hazards(law: &Bound<PyAny>, ages: Vec<f64>) -> PyResult<Vec<f64>> {
    let law: Law = parse(law)?;
    Ok(ages.into_iter().map(|age| law.hazard(age)).collect())
}

#[pymodule]
mod _engine {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::call::{Exhausted, Fault, OutOfTime};
    #[pymodule_export]
    use super::coarse::Coarse;
    #[pymodule_export]
    use super::likelihood::Likelihood;
    #[pymodule_export]
    use super::table::{Chain, Table};
    #[pymodule_export]
    use super::walk::Walk;
    #[pymodule_export]
    use super::{ages, decide, evaluate, hazards};

    #[pymodule_init]
    fn init(_module: &Bound<PyModule>) -> PyResult<()> {
        super::call::record_panics();
        Ok(())
    }
}
