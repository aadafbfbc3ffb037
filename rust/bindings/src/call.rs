//! Running the core with the GIL released, under a deadline, with an ear for Ctrl-C, and with no panic let out.

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use numpy::PyReadonlyArray1;
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;
use pyo3::{create_exception, import_exception};
use rarerust_core::control::{self, Error, Meter, Stop};
use rarerust_core::machine::Source;
use serde::de::DeserializeOwned;

create_exception!(rarerust._engine, OutOfTime, PyException, "The deadline passed.");
create_exception!(rarerust._engine, Exhausted, PyException, "The work would pass its allowance of steps or memory.");
create_exception!(
    rarerust._engine,
    Fault,
    PyException,
    "The model fails: (state,), (state, None), (None, clock) or (transition, variable)."
);
import_exception!(rarerust.errors, NotApplicable);
import_exception!(rarerust.errors, RarerustError);

const POLL: Duration = Duration::from_millis(20);
static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

/// Seconds, and an allowance of steps.
#[derive(Clone, Copy, FromPyObject)]
pub struct Budget(f64, pub u64);

impl Budget {
    pub fn spend<T: Send>(self, py: Python, work: impl FnOnce(&mut Meter) -> control::Result<T> + Send) -> PyResult<T> {
        let (outcome, signal) = self.watch(py, |stop| work(&mut Meter::new(stop, self.1)))?;
        signal?;
        outcome.map_err(raise)
    }

    /// Runs `work` on another thread, while this one watches the clock and the signals.
    /// Returns what the work returned, and what a signal handler raised.
    pub fn watch<T: Send>(self, py: Python, work: impl FnOnce(&Stop) -> T + Send) -> PyResult<(T, PyResult<()>)> {
        let allowed = Duration::try_from_secs_f64(self.0.max(0.0)).unwrap_or(Duration::MAX);
        let (began, stop) = (Instant::now(), &Stop::default());
        detached(py, || {
            std::thread::scope(|scope| {
                let (alive, watched) = mpsc::channel::<()>();
                let worker = scope.spawn(move || {
                    let _alive = alive;
                    work(stop)
                });
                let mut signal = Ok(());
                let patience = || POLL.min(allowed.saturating_sub(began.elapsed()));
                while watched.recv_timeout(patience()) == Err(RecvTimeoutError::Timeout) {
                    signal = Python::attach(|py| py.check_signals());
                    if signal.is_err() || began.elapsed() >= allowed {
                        stop.raise();
                        break;
                    }
                }
                (worker.join().unwrap_or_else(|payload| panic::resume_unwind(payload)), signal)
            })
        })
    }
}

/// Runs the core without the GIL. Every call into it goes through here, so that a panic is an ordinary error.
pub fn detached<T: Send>(py: Python, work: impl FnOnce() -> T + Send) -> PyResult<T> {
    // What a panic leaves behind is dropped with it: the engine's objects never change once they are made.
    py.detach(|| panic::catch_unwind(AssertUnwindSafe(work))).map_err(|_| {
        let cause = LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner);
        RarerustError::new_err(format!(
            "The engine failed ({cause}). This is a bug in rarerust: please report it, with the model and the call."
        ))
    })
}

/// Keeps a panic's message and place for the error, where Rust would print them. Other extensions are not affected.
pub fn record_panics() {
    panic::set_hook(Box::new(|info| {
        let place = info.location().map(|place| format!(", at {place}")).unwrap_or_default();
        let cause = format!("{}{place}", info.payload_as_str().unwrap_or("no reason given"));
        *LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner) = cause;
    }));
}

pub fn raise(error: Error) -> PyErr {
    match error {
        Error::Stopped => OutOfTime::new_err(()),
        Error::Exhausted | Error::TooLarge => Exhausted::new_err(error.to_string()),
        Error::Invalid { state } => Fault::new_err((state,)),
        Error::InvalidAtLevels { state } => Fault::new_err((state,)),
        Error::Undetermined { state } => Fault::new_err((state, None::<usize>)),
        Error::Overflow { transition, variable } => Fault::new_err((transition, variable)),
        Error::Timeless { clock } => Fault::new_err((None::<usize>, clock)),
        Error::Argument(message) => PyValueError::new_err(message),
    }
}

/// The refusal of something that only a chain of integers has.
pub fn not_for_fluids(what: &str) -> PyErr {
    NotApplicable::new_err(format!("A model with fluids has a continuum of states, so it has no {what}."))
}

pub fn not_for_clocks(what: &str) -> PyErr {
    NotApplicable::new_err(format!("A model with clocks is no Markov chain, so it has no {what}."))
}

/// A source, with the tables and the circuit's leaves that its dictionary may hold as arrays.
pub fn parse_source(object: &Bound<PyAny>) -> PyResult<Source> {
    let numbers = |key: &str| -> PyResult<_> {
        let array = object.get_item(key)?.extract::<Option<PyReadonlyArray1<f64>>>()?;
        Ok(array.map(|array| array.as_array().iter().copied().collect()).unwrap_or_default())
    };
    let mut source = Source { tables: numbers("tables")?, ..parse(&object.get_item("graph")?)? };
    if let Some(circuit) = &mut source.circuit {
        circuit.leaves = numbers("leaves")?;
    }
    Ok(source)
}

pub fn parse<T: DeserializeOwned>(object: &Bound<PyAny>) -> PyResult<T> {
    pythonize::depythonize(object).map_err(|error| PyValueError::new_err(error.to_string()))
}
