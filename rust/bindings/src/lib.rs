//! The private extension `rarerust._engine`. It converts arguments and releases the GIL; the core does the work.

mod call;
mod coarse;
mod likelihood;
mod table;
mod tracing;
mod walk;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rarerust_core::machine::{self, Id};

use call::{Budget, parse_source};

/// The value of each output in each state, row by row.
#[pyfunction]
fn evaluate<'py>(
    source: &Bound<'py, PyAny>,
    outputs: Vec<Id>,
    states: PyReadonlyArray1<i32>,
    time_left: f64,
    budget: Budget,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, source, states) = (source.py(), parse_source(source)?, states.as_slice()?);
    Ok(budget.spend(py, |meter| machine::evaluate(&source, &outputs, states, time_left, meter))?.into_pyarray(py))
}

#[pymodule]
mod _engine {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::call::{Exhausted, Fault, OutOfTime};
    #[pymodule_export]
    use super::coarse::Coarse;
    #[pymodule_export]
    use super::evaluate;
    #[pymodule_export]
    use super::likelihood::Likelihood;
    #[pymodule_export]
    use super::table::{Chain, Table};
    #[pymodule_export]
    use super::walk::Walk;

    #[pymodule_init]
    fn init(_module: &Bound<PyModule>) -> PyResult<()> {
        super::call::record_panics();
        Ok(())
    }
}
