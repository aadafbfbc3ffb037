//! Dynamics of any kind, and the batch calls on them.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rarerust_core::batch::{all_in_order, in_order, random_stream};
use rarerust_core::control::{Error, Meter};
use rarerust_core::dynamics::{
    Clock, Clocked, Columns, Context, Fluid, Integrated, OnTheFly, Profile, Profiled, Tabulated, Tracked,
};
use rarerust_core::samplers::dated::Dating;
use rarerust_core::samplers::scoring::{Scores, Scoring};
use rarerust_core::samplers::{Adaptive, Sampler};
use rarerust_core::tally::Tally;

use crate::call::{Budget, detached, not_for_clocks, not_for_fluids, parse, raise};
use crate::table::{Array, Chain, Family, Table};
use crate::tracing;

enum Kind {
    OnTheFly(OnTheFly),
    Tabulated(Tabulated),
    Profiled(Profiled),
    Integrated(Integrated),
    Fluid(Fluid),
    Clocked(Clocked),
}

/// A table, with the times and scores of its guide, and whether that steers.
type Guide<'py> = (PyRef<'py, Table>, Vec<f64>, PyReadonlyArray1<'py, f64>, bool);

/// Evaluates `$body` with `$dynamics` bound to the dynamics at their own type.
macro_rules! with_dynamics {
    ($walk:expr, $dynamics:ident => $body:expr) => {
        match &$walk.0 {
            Kind::OnTheFly($dynamics) => $body,
            Kind::Tabulated($dynamics) => $body,
            Kind::Profiled($dynamics) => $body,
            Kind::Integrated($dynamics) => $body,
            Kind::Fluid($dynamics) => $body,
            Kind::Clocked($dynamics) => $body,
        }
    };
}

/// Evaluates `$body` with `$both` bound to two dynamics of one kind that keep a diary, which follow any `$guide`.
macro_rules! with_watched {
    ($kinds:expr, $guide:expr, $both:ident => $body:expr) => {
        match ($kinds, $guide) {
            ((Kind::OnTheFly(plain), _), Some((table, profile))) => {
                let tracked = Tracked::new(plain, table, profile)?;
                let $both = [&tracked; 2];
                $body
            }
            ((Kind::OnTheFly(a), Kind::OnTheFly(b)), _) => {
                let $both = [a, b];
                $body
            }
            ((Kind::Clocked(a), Kind::Clocked(b)), _) => {
                let $both = [a, b];
                $body
            }
            ((Kind::Fluid(a), Kind::Fluid(b)), _) => {
                let $both = [a, b];
                $body
            }
            _ => Err(Error::Argument("paths are watched on the fly".into())),
        }
    };
}

/// The fields of a [`Tally`], in order.
type Block<'py> = (u64, u64, u64, f64, f64, f64, Array<'py, f64>);
/// A block, the logarithm of its unit, and for each group its row, its controls and its story: transitions, duration and course.
type Scored<'py> = (Block<'py>, f64, [Vec<Array<'py, f64>>; 2], Vec<Option<(Array<'py, u32>, f64, Array<'py, f64>)>>);
/// The rungs, the log of the estimate if the run finished, and the steps taken.
type Ladder = (Vec<[f64; 3]>, Option<f64>, u64);

#[pyclass(frozen, module = "rarerust._engine")]
pub struct Walk(Kind);

#[pymethods]
impl Walk {
    #[staticmethod]
    #[pyo3(signature = (chain, clock, unbiased=None, holding=None))]
    fn on_the_fly(
        chain: &Chain,
        clock: &Bound<PyAny>,
        unbiased: Option<&Chain>,
        holding: Option<&Bound<PyAny>>,
    ) -> PyResult<Self> {
        let holding = holding.map(parse).transpose()?.unwrap_or_default();
        let (py, clock, unbiased) = (clock.py(), parse::<Clock>(clock)?, unbiased.map(|chain| Arc::clone(&chain.0)));
        detached(py, || match &chain.1 {
            Family::Fluid(buffers) => Self(Kind::Fluid(Fluid::new(Arc::clone(&chain.0), buffers, clock))),
            Family::Clocked(clocks) => Self(Kind::Clocked(Clocked::new(Arc::clone(&chain.0), clocks, clock.horizon))),
            Family::Plain => {
                Self(Kind::OnTheFly(OnTheFly::new(Arc::clone(&chain.0), clock, unbiased).with_holding(holding)))
            }
        })
    }

    /// `profile` is times, scores and whether they steer. With `ticks`, time is integrated out.
    #[staticmethod]
    fn tabulated(
        table: &Table,
        chain: &Chain,
        clock: &Bound<PyAny>,
        columns: [PyReadonlyArray1<f64>; 4],
        profile: Option<(Vec<f64>, PyReadonlyArray1<f64>, bool)>,
        ticks: Option<usize>,
        budget: Budget,
    ) -> PyResult<Self> {
        let [running, at_end, scores, log_biased_rates] = columns.map(|column| column.as_array().to_vec());
        let columns = Columns { running, at_end, scores, log_biased_rates };
        let profile = profile.map(|(times, scores, steers)| (times, scores.as_array().to_vec(), steers));
        let (py, clock) = (clock.py(), parse(clock)?);
        budget.spend(py, |meter| {
            let plain = Tabulated::new(Arc::clone(&table.0), Arc::clone(&chain.0), clock, columns, meter)?;
            Ok(Self(match (profile, ticks) {
                (Some((times, scores, steers)), _) => Kind::Profiled(Profiled::new(plain, times, scores, steers)?),
                (None, Some(ticks)) => Kind::Integrated(Integrated::new(plain, ticks)?),
                (None, None) => Kind::Tabulated(plain),
            }))
        })
    }

    /// Runs blocks, given as (index, replications), each under the budget's allowance of steps.
    /// Returns those that were finished in order, and what a signal handler raised meanwhile.
    fn run<'py>(
        &self,
        sampler: &Bound<'py, PyAny>,
        key: (u64, u64),
        blocks: Vec<(u64, u64)>,
        threads: usize,
        budget: Budget,
    ) -> PyResult<(Vec<Block<'py>>, Option<PyErr>)> {
        let (py, sampler) = (sampler.py(), parse::<Sampler>(sampler)?);
        sampler.validate().map_err(raise)?;
        let (tallies, signal) = budget.watch(py, |stop| {
            in_order(blocks.len(), threads, |job| {
                let (index, replications) = blocks[job];
                let (rng, meter) = (random_stream(key.0, key.1, index), Meter::new(stop, budget.1));
                with_dynamics!(self, dynamics => sampler.run(dynamics, replications, &mut Context::new(rng, meter)))
            })
        })?;
        Ok((tallies.map_err(raise)?.into_iter().map(|tally| block(py, tally)).collect(), signal.err()))
    }

    /// As `run`, with derivatives. `specs` are the sampler's, the scoring's, the same chain at its true rates, and any guide on its table.
    fn score<'py>(
        &self,
        specs: (Bound<'py, PyAny>, Bound<'py, PyAny>, PyRef<Self>, Option<Guide<'py>>),
        key: (u64, u64),
        blocks: Vec<(u64, usize)>,
        threads: usize,
        budget: Budget,
    ) -> PyResult<(Vec<Scored<'py>>, Option<PyErr>)> {
        let (py, plain) = (specs.0.py(), &specs.2.0);
        let (sampler, scoring) = (parse::<Sampler>(&specs.0)?, parse::<Scoring>(&specs.1)?);
        sampler.validate().map_err(raise)?;
        let guide = tracking(specs.3.as_ref())?;
        let (scores, signal) = budget.watch(py, |stop| {
            in_order(blocks.len(), threads, |job| {
                let (index, count) = blocks[job];
                let (rng, meter) = (random_stream(key.0, key.1, index), Meter::new(stop, budget.1));
                with_watched!((&self.0, plain), &guide, both => {
                    scoring.run(both, &sampler, count, &mut Context::new(rng, meter))
                })
            })
        })?;
        let convert = |Scores { tally, log_scale, rows, controls, stories }| {
            let told = stories.into_iter().map(|story| {
                story.map(|it| (it.transitions.into_pyarray(py), it.duration, it.course.into_pyarray(py)))
            });
            (
                block(py, tally),
                log_scale,
                [rows, controls].map(|all| all.into_iter().map(|row| row.into_pyarray(py)).collect()),
                told.collect(),
            )
        };
        Ok((scores.map_err(raise)?.into_iter().map(convert).collect(), signal.err()))
    }

    /// As `run`, with a tally for each of some times after that of the whole. `specs` are the sampler's, the dating's,
    /// and any guide on the chain's table.
    fn date<'py>(
        &self,
        specs: (Bound<'py, PyAny>, Bound<'py, PyAny>, Option<Guide<'py>>),
        key: (u64, u64),
        blocks: Vec<(u64, usize)>,
        threads: usize,
        budget: Budget,
    ) -> PyResult<(Vec<Vec<Block<'py>>>, Option<PyErr>)> {
        let (py, sampler, dating) = (specs.0.py(), parse::<Sampler>(&specs.0)?, parse::<Dating>(&specs.1)?);
        sampler.validate().map_err(raise)?;
        let guide = tracking(specs.2.as_ref())?;
        let (dated, signal) = budget.watch(py, |stop| {
            in_order(blocks.len(), threads, |job| {
                let (index, count) = blocks[job];
                let (rng, meter) = (random_stream(key.0, key.1, index), Meter::new(stop, budget.1));
                with_watched!((&self.0, &self.0), &guide, both => {
                    dating.run(both[0], &sampler, count, &mut Context::new(rng, meter))
                })
            })
        })?;
        let convert = |tallies: Vec<Tally>| tallies.into_iter().map(|tally| block(py, tally)).collect();
        Ok((dated.map_err(raise)?.into_iter().map(convert).collect(), signal.err()))
    }

    fn retrace<'py>(
        &self,
        spec: &Bound<'py, PyAny>,
        starts: (PyReadonlyArray2<'py, i32>, PyReadonlyArray1<'py, f64>, usize),
        key: (u64, u64),
        threads: usize,
        budget: Budget,
    ) -> PyResult<tracing::Retraces<'py>> {
        tracing::retrace(self.flying()?, parse(spec)?, starts, (key, threads), budget)
    }

    /// One replication from each row of `starts`. Returns the logarithms of their values, and the steps taken.
    fn run_from<'py>(
        &self,
        sampler: &Bound<'py, PyAny>,
        key: (u64, u64),
        starts: PyReadonlyArray2<i32>,
        threads: usize,
        budget: Budget,
    ) -> PyResult<(Array<'py, f64>, u64)> {
        const STARTS_PER_STREAM: usize = 8;
        let (py, sampler, variables) = (sampler.py(), parse::<Sampler>(sampler)?, starts.shape()[1].max(1));
        let marches = self.flying().is_ok_and(|it| it.chain().is_weighted() && it.lockstep_share().is_some());
        let each = if marches { tracing::lockstep_starts(starts.shape()[0], 64) } else { STARTS_PER_STREAM };
        let groups: Vec<_> = starts.as_slice()?.chunks(each * variables).collect();
        let done = budget.spend(py, |meter| {
            sampler.validate()?;
            all_in_order(groups.len(), threads, |group| {
                with_dynamics!(self, dynamics => {
                    let context = &mut Context::new(random_stream(key.0, key.1, group as u64), meter.clone());
                    Ok((sampler.run_from(dynamics, groups[group].chunks(variables), context)?, context.meter.steps()))
                })
            })
        })?;
        let steps = done.iter().map(|(_, steps)| steps).sum();
        Ok((PyArray1::from_iter(py, done.iter().flat_map(|(values, _)| values).map(|value| value.ln())), steps))
    }

    /// What a step costs in lockstep, as a share of what the walk's cost says. `None` where paths do not move that way.
    fn lockstep_share(&self) -> Option<f64> {
        match &self.0 {
            Kind::OnTheFly(dynamics) => dynamics.lockstep_share(),
            Kind::Clocked(dynamics) => dynamics.lockstep_share(),
            Kind::Tabulated(dynamics) => dynamics.marches().then_some(1.0),
            _ => None,
        }
    }

    fn advance<'py>(
        &self,
        starts: PyReadonlyArray2<'py, i32>,
        key: (u64, u64),
        threads: usize,
        budget: Budget,
    ) -> PyResult<tracing::Advance<'py>> {
        tracing::advance(self.flying()?, starts, (key, threads), budget)
    }

    fn trace<'py>(
        &self,
        starts: (PyReadonlyArray2<'py, i32>, PyReadonlyArray1<'py, f64>),
        leg: &Bound<'py, PyAny>,
        most: usize,
        key: (u64, u64),
        threads: usize,
        budget: Budget,
    ) -> PyResult<Bound<'py, PyDict>> {
        tracing::trace(self.flying()?, starts, parse(leg)?, most, (key, threads), budget)
    }

    fn entrances<'py>(
        &self,
        starts: PyReadonlyArray2<'py, i32>,
        cycles: usize,
        key: (u64, u64),
        threads: usize,
        budget: Budget,
    ) -> PyResult<(Array<'py, i32>, u64)> {
        match &self.0 {
            Kind::Clocked(dynamics) => tracing::aged(dynamics, starts, (cycles, true), (key, threads), budget)
                .map(|(rows, _, steps)| (rows, steps)),
            _ => tracing::entrances(self.flying()?, starts, cycles, (key, threads), budget),
        }
    }

    /// The state and ages after each of up to `steps` steps of a path with clocks from each start, and their numbers.
    fn aged<'py>(
        &self,
        starts: PyReadonlyArray2<'py, i32>,
        steps: usize,
        key: (u64, u64),
        threads: usize,
        budget: Budget,
    ) -> PyResult<(Array<'py, i32>, Vec<usize>)> {
        let Kind::Clocked(dynamics) = &self.0 else { return Err(PyValueError::new_err("the chain has no clocks")) };
        tracing::aged(dynamics, starts, (steps, false), (key, threads), budget).map(|(rows, counts, _)| (rows, counts))
    }

    /// The integers and levels after each step of one path with fluids, row by row.
    fn wander<'py>(&self, py: Python<'py>, steps: usize, key: (u64, u64), budget: Budget) -> PyResult<Array<'py, f64>> {
        let Kind::Fluid(dynamics) = &self.0 else { return Err(PyValueError::new_err("the chain has no buffers")) };
        let rng = random_stream(key.0, key.1, 0);
        Ok(budget.spend(py, |meter| dynamics.wander(steps, &mut Context::new(rng, meter.clone())))?.into_pyarray(py))
    }

    /// A pilot run of adaptive splitting, as far as the budget takes it.
    fn ladder(&self, pilot: &Bound<PyAny>, key: (u64, u64), budget: Budget) -> PyResult<Ladder> {
        let (py, pilot) = (pilot.py(), parse::<Adaptive>(pilot)?);
        budget.spend(py, |meter| {
            let mut rungs = Vec::new();
            let (outcome, steps) = with_dynamics!(self, dynamics => {
                let mut context = Context::new(random_stream(key.0, key.1, 0), meter.clone());
                (pilot.ladder(dynamics, &mut rungs, &mut context), context.meter.steps())
            });
            let log_value = match outcome {
                Err(Error::Exhausted | Error::TooLarge) => None,
                outcome => Some(outcome?.ln()),
            };
            let rungs =
                rungs.iter().map(|rung| [rung.score, rung.log_probability, rung.log_sampled_probability]).collect();
            Ok((rungs, log_value, steps))
        })
    }
}

fn tracking<'a>(guide: Option<&'a Guide>) -> PyResult<Option<(&'a rarerust_core::table::Table, Profile)>> {
    let Some((table, times, scores, steers)) = guide else { return Ok(None) };
    Ok(Some((&table.0, Profile::new(times.clone(), scores.as_array().to_vec(), *steers).map_err(raise)?)))
}

fn block(py: Python<'_>, Tally { count, hits, steps, log_scale, mean, spread, largest }: Tally) -> Block<'_> {
    (count, hits, steps, log_scale, mean, spread, largest.into_pyarray(py))
}

impl Walk {
    fn flying(&self) -> PyResult<&OnTheFly> {
        match &self.0 {
            Kind::OnTheFly(dynamics) => Ok(dynamics),
            Kind::Clocked(_) => Err(not_for_clocks("traces to learn from or to draw")),
            Kind::Fluid(_) => Err(not_for_fluids("traces to learn from")),
            _ => Err(PyValueError::new_err("paths are traced on the fly")),
        }
    }
}
