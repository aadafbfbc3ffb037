//! The compiled chain, its table, and the exact solvers on it.

use std::sync::Arc;

use numpy::ndarray::ArrayView1;
use numpy::{Element, IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rarerust_core::batch::random_stream;
use rarerust_core::dynamics::{Buffers, Timers};
use rarerust_core::machine::Id;
use rarerust_core::{chain, exact, table};
use serde::Deserialize;

use crate::call::{Budget, detached, not_for_fluids, parse, parse_source};

pub type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// What each state earns at the end, and per unit of time.
type Rewards<'py> = (PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>);

/// What a chain has beside its integers, which decides the dynamics that can walk it.
pub enum Family {
    Plain,
    Fluid(Buffers),
    Clocked(Timers),
}

/// The keys of a chain's spec that tell its family.
#[derive(Deserialize)]
struct FamilyKeys {
    buffers: Option<Buffers>,
    clocks: Option<Timers>,
    /// Further nodes for a plain chain to compute.
    #[serde(default)]
    outputs: Vec<Id>,
}

#[pyclass(frozen, module = "rarerust._engine")]
pub struct Chain(pub Arc<chain::Chain>, pub Family);

#[pymethods]
impl Chain {
    #[new]
    fn new(source: &Bound<PyAny>, spec: &Bound<PyAny>, budget: Budget) -> PyResult<Self> {
        let (spec, FamilyKeys { buffers, clocks, outputs }) =
            (chain::Spec { source: parse_source(source)?, ..parse(spec)? }, parse(spec)?);
        budget.spend(source.py(), |meter| {
            let (extension, family) = match (buffers, clocks) {
                (Some(buffers), _) => (buffers.extension(&spec)?, Family::Fluid(buffers)),
                (None, Some(clocks)) => (clocks.extension(&spec)?, Family::Clocked(clocks)),
                (None, None) => (chain::Extension { outputs, ..Default::default() }, Family::Plain),
            };
            Ok(Self(Arc::new(chain::Chain::new(&spec, &extension, meter)?), family))
        })
    }

    fn cost(&self) -> usize {
        self.0.machine().cost() + if let Family::Clocked(clocks) = &self.1 { clocks.cost() } else { 0 }
    }
}

#[pyclass(frozen, module = "rarerust._engine")]
pub struct Table(pub Arc<table::Table>);

#[pymethods]
impl Table {
    #[new]
    fn new(py: Python, chain: &Chain, max_states: usize, budget: Budget, discount: Option<f64>) -> PyResult<Self> {
        match chain.1 {
            Family::Plain => {}
            Family::Clocked(_) => return Err(PyValueError::new_err("clocks have no table")),
            Family::Fluid(_) => return Err(not_for_fluids("table to solve or to simulate on")),
        }
        let table = budget.spend(py, |meter| match discount {
            Some(discount) => table::Table::explore_likeliest(&chain.0, max_states, discount, meter),
            None => table::Table::explore(&chain.0, max_states, meter),
        });
        Ok(Self(Arc::new(table?)))
    }

    fn states<'py>(this: &Bound<'py, Self>) -> Array<'py, i32> {
        Self::view(this, |table| &table.states)
    }

    fn offsets<'py>(this: &Bound<'py, Self>) -> Array<'py, u32> {
        Self::view(this, |table| &table.offsets)
    }

    fn successors<'py>(this: &Bound<'py, Self>) -> Array<'py, u32> {
        Self::view(this, |table| &table.successors)
    }

    fn rates<'py>(this: &Bound<'py, Self>) -> Array<'py, f64> {
        Self::view(this, |table| &table.rates)
    }

    fn transitions<'py>(this: &Bound<'py, Self>) -> Array<'py, u32> {
        Self::view(this, |table| &table.transitions)
    }

    fn kinds<'py>(&self, py: Python<'py>) -> Array<'py, u8> {
        PyArray1::from_iter(py, self.0.kinds.iter().map(|&kind| kind as u8))
    }

    fn can_reach<'py>(&self, marked: PyReadonlyArray1<'py, bool>) -> PyResult<Array<'py, bool>> {
        let (py, marked) = (marked.py(), self.column(&marked)?);
        Ok(detached(py, || exact::can_reach(self.0.graph(), marked))?.into_pyarray(py))
    }

    /// The same states, with no edges but those of the `kept` transitions from the `going` states.
    fn pruned(&self, going: PyReadonlyArray1<bool>, kept: Vec<bool>) -> PyResult<Self> {
        let (py, going) = (going.py(), self.column(&going)?);
        Ok(Self(Arc::new(detached(py, || self.0.pruned(|state, transition| going[state] && kept[transition]))?)))
    }

    fn closed_classes<'py>(&self, py: Python<'py>) -> PyResult<Array<'py, i32>> {
        Ok(detached(py, || exact::closed_classes(self.0.graph()))?.into_pyarray(py))
    }

    fn transient(&self, py: Python, payoffs: Vec<Rewards>, time: f64, budget: Budget) -> PyResult<Vec<f64>> {
        let payoffs = payoffs.iter().map(|payoff| self.payoff(payoff)).collect::<PyResult<Vec<_>>>()?;
        budget.spend(py, |meter| exact::transient(self.0.graph(), &payoffs, time, meter))
    }

    /// A row for each state, and a column for each time.
    fn profile<'py>(
        &self,
        py: Python<'py>,
        payoff: Rewards,
        times: Vec<f64>,
        budget: Budget,
    ) -> PyResult<Array<'py, f64>> {
        let payoff = self.payoff(&payoff)?;
        let columns = budget.spend(py, |meter| exact::profile(self.0.graph(), &payoff, &times, meter))?;
        Ok(PyArray1::from_iter(py, (0..self.0.len()).flat_map(|state| columns.iter().map(move |column| column[state]))))
    }

    #[pyo3(signature = (sources, budget, tolerance=None))]
    fn solve<'py>(
        &self,
        py: Python<'py>,
        sources: Vec<PyReadonlyArray1<f64>>,
        budget: Budget,
        tolerance: Option<f64>,
    ) -> PyResult<Vec<Array<'py, f64>>> {
        let sources = sources.iter().map(|source| self.column(source)).collect::<PyResult<Vec<_>>>()?;
        let solutions = budget.spend(py, |meter| match tolerance {
            Some(tolerance) => exact::solve_within(self.0.graph(), &sources, 0.0, tolerance, meter),
            None => exact::solve(self.0.graph(), &sources, 0.0, meter),
        })?;
        Ok(solutions.into_iter().map(|solution| solution.into_pyarray(py)).collect())
    }

    fn visits<'py>(
        &self,
        chances: PyReadonlyArray1<'py, f64>,
        exits: PyReadonlyArray1<f64>,
        origin: usize,
        budget: Budget,
    ) -> PyResult<Array<'py, f64>> {
        let (py, chances, exits) = (chances.py(), chances.as_slice()?, self.column(&exits)?);
        Ok(budget.spend(py, |meter| exact::visits(self.0.graph(), chances, exits, origin, meter))?.into_pyarray(py))
    }

    /// Returns the sums for edges, stays and ends, and the logarithm of the answer.
    fn exposure<'py>(
        &self,
        payoff: Rewards<'py>,
        span: &Bound<PyAny>,
        threads: usize,
        budget: Budget,
    ) -> PyResult<([Array<'py, f64>; 3], f64)> {
        let (py, payoff, span) = (payoff.0.py(), self.payoff(&payoff)?, parse(span)?);
        let (found, log) = budget.spend(py, |meter| exact::exposure(self.0.graph(), &payoff, span, threads, meter))?;
        Ok(([found.edges, found.stays, found.ends].map(|sums| sums.into_pyarray(py)), log))
    }

    /// `flow` is the counts of the edges, the times in the states, and the origin. Returns the fields of the ways.
    fn ways<'py>(
        &self,
        flow: (PyReadonlyArray1<f64>, PyReadonlyArray1<f64>, usize),
        ends: PyReadonlyArray1<'py, u32>,
        room: &Bound<PyAny>,
        seed: u64,
        budget: Budget,
    ) -> PyResult<(Array<'py, u32>, Array<'py, u32>, Array<'py, f64>)> {
        let flow = table::Flow { counts: flow.0.as_slice()?, times: flow.1.as_slice()?, origin: flow.2 };
        let (py, ends, room, mut rng) = (ends.py(), ends.as_slice()?, parse(room)?, random_stream(seed, 0, 0));
        let ways = budget.spend(py, |meter| self.0.ways(&flow, ends, room, &mut rng, meter))?;
        Ok((ways.lengths.into_pyarray(py), ways.edges.into_pyarray(py), ways.before_end.into_pyarray(py)))
    }
}

impl Table {
    /// A read-only array over a part of the table, without a copy.
    fn view<'py, T: Element>(this: &Bound<'py, Self>, part: impl Fn(&table::Table) -> &[T]) -> Array<'py, T> {
        // SAFETY: the table never changes, and the array keeps its owner alive.
        let array =
            unsafe { PyArray1::borrow_from_array(&ArrayView1::from(part(&this.get().0)), this.clone().into_any()) };
        array.readwrite().make_nonwriteable();
        array
    }

    fn payoff<'a>(&self, (at_end, running): &'a Rewards) -> PyResult<exact::Payoff<'a>> {
        Ok(exact::Payoff { at_end: self.column(at_end)?, running: self.column(running)? })
    }

    fn column<'a, T: Element>(&self, array: &'a PyReadonlyArray1<T>) -> PyResult<&'a [T]> {
        let column = array.as_slice()?;
        if column.len() == self.0.len() { Ok(column) } else { Err(PyValueError::new_err("one value per state")) }
    }
}
