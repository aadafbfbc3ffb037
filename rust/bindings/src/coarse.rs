//! A chain projected on cells.

use std::sync::Arc;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rarerust_core::batch::random_stream;
use rarerust_core::coarse;

use crate::call::{Budget, detached, raise};
use crate::table::{Array, Chain, Table};

/// Unlike the engine's other objects it changes, and it is of no use after an error.
#[pyclass(module = "rarerust._engine")]
pub struct Coarse(coarse::Coarse);

#[pymethods]
impl Coarse {
    #[new]
    fn new(chain: &Chain, starts: PyReadonlyArray1<i32>, discount: f64, key: (u64, u64)) -> PyResult<Self> {
        let (py, starts, rng) = (starts.py(), starts.as_slice()?, random_stream(key.0, key.1, 0));
        detached(py, || coarse::Coarse::new(Arc::clone(&chain.0), starts, discount, rng))?.map(Self).map_err(raise)
    }

    /// Returns the number of new cells, of those that are still due, and the work.
    fn grow(
        &mut self,
        py: Python,
        least: f64,
        most: usize,
        rounds: usize,
        budget: Budget,
    ) -> PyResult<(usize, usize, u64)> {
        budget.spend(py, |meter| {
            let (count, due) = self.0.grow(least, most, meter)?;
            self.0.settle(rounds, meter)?;
            Ok((count, due, meter.steps()))
        })
    }

    /// Returns the work.
    fn sweep(
        &mut self,
        sizes: PyReadonlyArray1<u32>,
        fading: f64,
        rounds: usize,
        threads: usize,
        budget: Budget,
    ) -> PyResult<u64> {
        let (py, sizes) = (sizes.py(), sizes.as_slice()?);
        budget.spend(py, |meter| {
            self.0.sweep(sizes, fading, threads, meter)?;
            self.0.settle(rounds, meter)?;
            Ok(meter.steps())
        })
    }

    fn table(&self, py: Python, radices: Vec<i64>) -> PyResult<Table> {
        if radices.is_empty() || radices.iter().any(|&radix| radix < 1) {
            return Err(PyValueError::new_err("radices must be positive"));
        }
        Ok(Table(Arc::new(detached(py, || self.0.table(&radices))?)))
    }

    /// The keys, and then the occupancies and the two mean rewards.
    fn summary<'py>(&self, py: Python<'py>) -> (Array<'py, i64>, [Array<'py, f64>; 3]) {
        let coarse::Summary { keys, occupancies, running, at_end } = self.0.summary();
        (keys.into_pyarray(py), [occupancies, running, at_end].map(|column| column.into_pyarray(py)))
    }

    fn states<'py>(&self, py: Python<'py>, cell: usize) -> Array<'py, i32> {
        self.0.states(cell).to_vec().into_pyarray(py)
    }
}
