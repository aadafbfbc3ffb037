"""Executors, a Dask cluster, threads and fork: none of them changes a bit."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from plans import PLANS, PLUGIN, TANDEM, bits, overflow

import rarerust as rr
from rarerust.api.estimation import answer
from rarerust.cli import main
from rarerust.plugin import registered
from rarerust.runs import worker
from rarerust.session import Session
from rarerust.simulation.schemes import Candidate

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
FORK = multiprocessing.get_context("fork") if os.name == "posix" else None
CRUDE = {"method": "crude", "replications": 1_000_000, "seed": 1}


@pytest.fixture(scope="module")
def local():
    return bits(rr.estimate(overflow(), threads=1, **CRUDE))


@pytest.fixture(scope="module")
def processes():
    with registered(PLUGIN), ProcessPoolExecutor(2, FORK) as pool:
        yield pool


def disturbed(executor, mishap):
    """Run on an executor, and call `mishap` once, when the run is well under way."""
    to_come = [mishap]

    def on_progress(run):
        if to_come and 20_000 < run.streams[0].tally.count < CRUDE["replications"] / 2:
            to_come.pop()()

    session = Session(replications=CRUDE["replications"], seed=CRUDE["seed"])
    result = answer(overflow(), Candidate("crude"), session, on_progress, executor=executor)
    assert not to_come
    return result


@pytest.mark.parametrize("name", PLANS)
def test_every_kind_of_plan_gives_the_same_bits_in_other_processes(name, processes):
    make, method, options = PLANS[name]
    here = rr.estimate(make(), method, seed=3, threads=1, **options)
    assert bits(rr.estimate(make(), method, seed=3, executor=processes, **options)) == bits(here)


def test_a_pool_of_threads_with_a_checkpoint(local, tmp_path):
    with ThreadPoolExecutor(3) as pool:
        assert bits(rr.estimate(overflow(), executor=pool, checkpoint=tmp_path / "run", **CRUDE)) == local
    assert bits(rr.estimate(overflow(), checkpoint=tmp_path / "run", **CRUDE)) == local


def test_a_sweep_on_an_executor(processes):
    here, there = (
        rr.sweep(overflow(), {"level": [3, 4]}, "crude", rel_error=0.05, seed=1, executor=e) for e in (None, processes)
    )
    assert [bits(point.result) for point in here] == [bits(point.result) for point in there]


def test_a_broken_pool_costs_a_warning_and_no_bit(local):
    with ProcessPoolExecutor(2, FORK) as pool:

        def break_the_pool():
            # Wait until the pool has seen the death, or the other worker may finish the run first.
            assert isinstance(pool.submit(signal.raise_signal, signal.SIGKILL).exception(60), BrokenExecutor)

        with pytest.warns(RuntimeWarning, match="BrokenProcessPool"):
            assert bits(disturbed(pool, break_the_pool)) == local


@pytest.mark.parametrize("lost", [{1}, {3, 4, 5}])
def test_tasks_that_never_come_back_are_sent_again(lost, local, monkeypatch):
    class Lossy(ThreadPoolExecutor):
        count = 0

        def submit(self, task):
            self.count += 1
            return Future() if self.count in lost else super().submit(task)

    monkeypatch.setattr("rarerust.runs.dispatch._FIRST_TURNAROUND", 0.1)
    with Lossy(2) as pool:
        assert bits(rr.estimate(overflow(), executor=pool, **CRUDE)) == local
    assert pool.count > max(lost)


def test_a_fault_of_the_model_on_a_worker_is_named(processes):
    m = rr.Model()
    x = m.variable("x", initial=1)
    m.transition("up", rate=rr.where(x < 12, 1, -1), jump={x: +1})
    m.transition("down", rate=2, jump={x: -1})
    with pytest.raises(rr.ModelError, match="'up'"):
        rr.estimate(m.reach(x == 20, before=x == 0), "crude", dynamics="on-the-fly", seed=1, executor=processes)


def test_executors_that_cannot_work():
    class Idle(Executor):
        def submit(self, *_):
            return Future()

    result = rr.estimate(overflow(), "crude", max_seconds=0.5, executor=Idle())
    assert (result.converged, result.replications) == (False, 0)
    (closed := ThreadPoolExecutor(1)).shutdown()
    with pytest.raises(rr.OptionError, match="after shutdown"):
        rr.estimate(overflow(), "crude", executor=closed)
    with pytest.raises(rr.OptionError, match=r"must be a concurrent\.futures\.Executor"):
        rr.estimate(overflow(), executor=4)


def test_calls_from_several_threads_on_one_model():
    def estimate(query, seed):
        method = ["simulate", "restart", "adaptive-splitting", "crude"][seed % 4]
        return bits(rr.estimate(query, method, rel_error=0.05, seed=seed, threads=2))

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(estimate, [overflow()] * 8, range(8)))
    assert together == [estimate(overflow(), seed) for seed in range(8)]


def test_a_call_after_fork(local):
    query = overflow()
    assert bits(rr.estimate(query, threads=2, **CRUDE)) == local
    with FORK.Pool(1) as pool:
        assert bits(pool.apply_async(rr.estimate, [query], {"threads": 2, **CRUDE}).get(60)) == local


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_dask_gets_the_plan_once_for_each_worker(client, local, monkeypatch):
    deliveries, run = [], client.run

    def recording(function, *arguments, workers, **settings):
        deliveries.extend(workers if function is worker.receive else [])
        return run(function, *arguments, workers=workers, **settings)

    monkeypatch.setattr(client, "run", recording)
    assert bits(rr.estimate(overflow(), executor=client, **CRUDE)) == local
    assert sorted(deliveries) == sorted(client.nthreads())


def test_the_executor_of_a_dask_client(client, local):
    assert bits(rr.estimate(overflow(), executor=client.get_executor(), **CRUDE)) == local


def test_the_tasks_of_a_frozen_dask_worker_run_elsewhere(client, local):
    victim = min(client.run(os.getpid).values())
    try:
        assert bits(disturbed(client, lambda: os.kill(victim, signal.SIGSTOP))) == local
    finally:
        os.kill(victim, signal.SIGCONT)


def test_the_scheduler_flag(client, capfd):
    flags = ["estimate", str(TANDEM), "--method", "simulate", "--set", "level=10", "--seed", "1", "--json"]
    assert main(flags) == main([*flags, "--scheduler", client.scheduler.address]) == 0
    here, there = map(rr.Result.from_json, capfd.readouterr().out.splitlines())
    assert bits(here) == bits(there)
    assert main([*flags, "--scheduler", min(client.nthreads())]) == 2
    assert "the address of a Worker" in capfd.readouterr().err


def test_a_dask_worker_is_killed_midway(client, local):
    victim = min(client.run(os.getpid).values())
    assert bits(disturbed(client, lambda: os.kill(victim, signal.SIGKILL))) == local


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer(listens, capfd, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("rarerust.cli.runs._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        if listens:
            deaf.listen()
        assert main(["estimate", str(TANDEM), "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]) == 2
    assert "Cannot connect to the scheduler" in capfd.readouterr().err


def test_a_worker_starts_without_sympy():
    script = "import sys, rarerust.runs.worker; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
