"""Runs that are saved as they go, killed, and resumed."""

import errno
import hashlib
import io
import math
import multiprocessing
import os
import pickle
import random
import subprocess
import sys
import time
import warnings
import zipfile
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from plans import PLANS, PLUGIN, TANDEM, bits, overflow, waiting

import rarerust as rr
from rarerust import _engine, files
from rarerust.api.estimation import answer
from rarerust.cli import main
from rarerust.dynamics import jumps
from rarerust.methods.learning.rounds import Learner
from rarerust.plugin import Candidate, hookimpl, registered
from rarerust.reduction import cycles
from rarerust.runs import checkpoint, codec
from rarerust.runs.stream import Progress, Stream
from rarerust.session import Session
from rarerust.simulation.tally import Tally

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
QUICK = {"method": "crude", "replications": 5000, "seed": 1, "threads": 1}


@pytest.fixture
def path(tmp_path, monkeypatch):
    """The path of a checkpoint that is saved at every opportunity."""
    monkeypatch.setattr(checkpoint, "_INTERVAL", 1e-3)
    monkeypatch.setattr(checkpoint, "_MOST_SHARE", 1e9)
    return tmp_path / "run.checkpoint"


@pytest.fixture
def saved(path):
    rr.estimate(overflow(), checkpoint=path, **QUICK)
    return path


def assert_refused(path, message, query=None, **changes):
    before = path.read_bytes()
    with pytest.raises(rr.OptionError, match=message):
        rr.estimate(query or overflow(), checkpoint=path, **QUICK | changes)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("name", PLANS)
def test_every_kind_of_plan_resumes_to_the_same_bits(name, path, monkeypatch):
    make, method, options = PLANS[name]
    versions, save = [], files.save
    monkeypatch.setattr(checkpoint, "_INTERVAL", 1e-9)
    monkeypatch.setattr(files, "save", lambda target, data, *rest: (versions.append(data), save(target, data, *rest)))
    with registered(PLUGIN):
        unbroken = rr.estimate(make(), method, seed=3, threads=1, **options)
        assert bits(rr.estimate(make(), method, seed=3, threads=1, checkpoint=path, **options)) == bits(unbroken)
        assert len(versions) > 3
        path.write_bytes(versions[len(versions) // 2])
        if name not in ("plugin", "posed"):
            monkeypatch.setattr("rarerust.api.call.Call.prepare", lambda *_: pytest.fail("The plan was made again."))
        assert bits(rr.estimate(make(), method, threads=2, checkpoint=path, **options)) == bits(unbroken)


@posix
@pytest.mark.filterwarnings("error:.*in use by another run")
def test_kill_9_at_any_moment_changes_no_bit(path):
    query, options = overflow(), {"method": "crude", "replications": 4_000_000, "seed": 1, "threads": 1}
    unbroken, moments, endings = rr.estimate(query, **options), random.Random(1), set()
    for _ in range(8):
        before = path.exists() and path.read_bytes()
        child = multiprocessing.get_context("fork").Process(
            target=rr.estimate, args=[query], kwargs={"checkpoint": path, **options}
        )
        child.start()
        while child.is_alive() and (path.exists() and path.read_bytes()) == before:
            time.sleep(0.001)
        time.sleep(moments.random() * unbroken.seconds / 8)
        child.kill()
        child.join()
        endings.add(child.exitcode)
    assert endings - {0} == {-9}
    assert bits(rr.estimate(query, checkpoint=path, **options)) == bits(unbroken)
    assert os.listdir(path.parent) == [path.name]


@posix
def test_the_command_resumes_after_kill_9_with_the_seed_that_it_drew(tmp_path, capfd):
    path = tmp_path / "run.checkpoint"
    flags = ["estimate", str(TANDEM), "--set", "level=4", "--method", "crude", "--replications", "3e6", "--json"]
    with subprocess.Popen([sys.executable, "-m", "rarerust", *flags, "--checkpoint", path, "--threads", "1"]) as first:
        while first.poll() is None and not path.exists():
            time.sleep(0.005)
        first.kill()
    seed = checkpoint_of(path).plan.settings["seed"]
    assert main([*flags, "--checkpoint", str(path)]) == main([*flags, "--seed", str(seed)]) == 0
    resumed, unbroken = map(rr.Result.from_json, capfd.readouterr().out.splitlines()[-2:])
    assert bits(resumed) == bits(unbroken)


def checkpoint_of(path):
    return codec.unpack(path.read_bytes().partition(b"\n")[2], checkpoint.CLASSES)


def test_a_tighter_error_carries_on_and_a_looser_one_does_no_work(path):
    query, options = overflow(), {"method": "crude", "seed": 1, "threads": 1, "checkpoint": path}
    rough = rr.estimate(query, rel_error=0.05, **options)
    fine = rr.estimate(query, rel_error=0.01, **options)
    assert fine.converged
    assert fine.rel_error <= 0.01 < rough.rel_error
    assert fine.history[: len(rough.history) - 1] == rough.history[:-1]
    assert abs(fine.value - rr.estimate(query).value) < 5 * fine.std_error
    assert bits(rr.estimate(query, rel_error=0.05, **options)) == bits(fine)


def test_a_run_that_was_out_of_time_ends_with_the_same_bits(path):
    def expire(run):
        if run.streams[0].tally.count > 2000:
            run.session.deadline = 0.0

    cut = answer(overflow(), Candidate("crude"), Session(replications=50_000, seed=1), expire, checkpoint=path)
    assert 2000 < cut.replications == checkpoint_of(path).progress[0].tally.count < 50_000
    resumed, unbroken = (
        rr.estimate(overflow(), checkpoint=p, **QUICK | {"replications": 50_000}) for p in (path, None)
    )
    assert bits(resumed) == bits(unbroken)


def hurry_learning(patch):
    """The attempt's time is up after one round of learning."""
    advance = Learner.advance

    def advance_once(learner):
        advance(learner)
        learner.problem.session.deadline = 0.0
        learner.problem.session.budget()

    patch.setattr(Learner, "advance", advance_once)


def hurry_pilot(patch):
    """The first pilot's time is up, and it comes back short without raising anything."""
    extend = Stream.extend

    def come_back_short(stream, *_):
        patch.setattr(Stream, "extend", extend)
        stream.sampler.session.deadline = 0.0
        return False

    patch.setattr(Stream, "extend", come_back_short)


HURRIES = {
    "learning": (hurry_learning, {"method": "weight-windows", "importance": "learned"}),
    "pilot": (hurry_pilot, {"method": "simulate", "importance": "distance"}),
}


@pytest.fixture(params=HURRIES)
def hurried(request, path, monkeypatch):
    """Save a run whose set-up met a deadline. Returns the options, and the result."""
    hurry, options = HURRIES[request.param]
    options = options | {"replications": 2000, "seed": 1, "threads": 1, "dynamics": "on-the-fly"}
    with monkeypatch.context() as patch:
        hurry(patch)
        return options, rr.estimate(overflow(), checkpoint=path, **options)


@pytest.mark.filterwarnings("error")
def test_a_hurried_plan_is_made_again_with_more_time(hurried, path):
    options, first = hurried
    unbroken = rr.estimate(overflow(), max_seconds=math.inf, **options)
    assert "cut short by max_seconds" in first.explanation[-1]
    assert first.steps != unbroken.steps
    assert bits(rr.estimate(overflow(), checkpoint=path, max_seconds=math.inf, **options)) == bits(unbroken)


def test_a_hurried_plan_with_much_work_behind_it_goes_on_and_says_so(hurried, path):
    options, first = hurried
    path.write_bytes(sealed(codec.pack(replace(checkpoint_of(path), seconds=3600.0), checkpoint.CLASSES)))
    for count in (3000, 4000):
        with pytest.warns(RuntimeWarning, match="cut short by max_seconds"):
            resumed = rr.estimate(overflow(), checkpoint=path, **options | {"replications": count})
        assert (resumed.replications, resumed.explanation) == (count, first.explanation)
        assert resumed.history[0] == first.history[0]


def test_a_hurry_on_the_side_counts_and_an_attempt_that_only_gives_up_does_not():
    session = Session(max_seconds=math.inf)
    with session.attempt(0.5):
        raise _engine.OutOfTime
    assert not session.is_hurried
    with (aside := session.aside()).attempt(0.5):
        aside.deadline = 0.0
    assert session.is_hurried


@pytest.fixture
def reversed_run(path):
    """Save a reversal of the long run. Returns how to go on with it, and its value."""
    m = rr.Model("two queues")
    a, b = m.variable("a"), m.variable("b")
    for name, q in (("a", a), ("b", b)):
        m.transition(f"come {name}", 1, {q: +1})
        m.transition(f"go {name}", 2, {q: -1})
    query = m.long_run(a >= 10)

    def go_on(count):
        return rr.estimate(query, "time-reversal", replications=count, seed=1, threads=1, checkpoint=path)

    go_on(20_000)
    return go_on, 2.0**-10


def move_home(patch, hurry=False):
    def elsewhere(plain, *_):
        if hurry:
            with plain.session.attempt(0.5):
                plain.session.deadline = 0.0
        return cycles._state_as_home(plain, np.array([2, 1]))

    patch.setattr(jumps, "steady_home", elsewhere)


def test_reversed_cycles_of_two_homes_are_never_pooled(reversed_run, path, monkeypatch):
    (go_on, truth), finished = reversed_run, reversed_run[0](20_000)
    move_home(monkeypatch)
    assert bits(go_on(20_000)) == bits(finished)
    before = path.read_bytes()
    with pytest.warns(RuntimeWarning, match="cannot be pooled"):
        result = go_on(40_000)
    assert path.read_bytes() == before
    assert abs(result.value - truth) < 4.5 * result.std_error
    path.unlink()
    assert bits(result) == bits(go_on(40_000))


def test_a_home_that_is_found_in_a_hurry_leaves_the_run_for_a_longer_call(reversed_run, path, monkeypatch):
    before = path.read_bytes()
    move_home(monkeypatch, hurry=True)
    assert "Raise max_seconds" in reversed_run[0](40_000).warnings[0]
    assert path.read_bytes() == before


def test_reversed_cycles_of_one_home_go_on_where_the_engine_draws_other_numbers(reversed_run, monkeypatch):
    (go_on, truth), first = reversed_run, reversed_run[0](20_000)
    monkeypatch.setattr("rarerust.runs.stored.StoredStream.is_repeated_by", lambda *_: False)
    with pytest.warns(RuntimeWarning, match="another version of rarerust"):
        result = go_on(40_000)
    assert result.history[0][0] == first.history[0][0]
    assert abs(result.value - truth) < 4.5 * result.std_error


def meanwhile(path, action):
    """Make the `QUICK` run, and call `action` once in its midst."""
    pending = [action]
    session = Session(replications=QUICK["replications"], seed=1, threads=1)
    return answer(overflow(), Candidate("crude"), session, lambda _: pending and pending.pop()(), checkpoint=path)


@posix
def test_a_second_run_leaves_a_checkpoint_in_use_alone(path):
    def intrude():
        before = path.read_bytes()
        with pytest.warns(RuntimeWarning, match="in use by another run") as caught:
            results.append(rr.estimate(overflow(), checkpoint=path, **QUICK))
        assert (len(caught), path.read_bytes(), os.listdir(path.parent)) == (1, before, [path.name])

    results = [rr.estimate(overflow(), **QUICK)]
    with warnings.catch_warnings(action="error"):
        results.append(meanwhile(path, intrude))
        results.append(rr.estimate(overflow(), checkpoint=path, **QUICK))
    assert [bits(result) for result in results] == [bits(results[0])] * 4


@posix
def test_a_file_that_another_run_made_during_set_up_is_not_overwritten(path):
    def slow(problem):
        rr.estimate(overflow(3), checkpoint=path, **QUICK)
        theirs.append(path.read_bytes())
        return problem.sampler("crude")

    theirs, plugin = [], SimpleNamespace(rarerust_estimators=hookimpl(lambda: {"slow": slow}))
    with registered(plugin), pytest.warns(RuntimeWarning, match="in use by another run"):
        assert rr.estimate(overflow(), checkpoint=path, **QUICK | {"method": "slow"}).replications == 5000
    assert ([path.read_bytes()], os.listdir(path.parent)) == (theirs, [path.name])


@posix
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_forked_worker_does_not_keep_the_lock(saved):
    context = multiprocessing.get_context("fork")
    started, done, claim = context.Event(), context.Event(), files.Claim(saved)
    claim.take()
    worker = context.Process(target=lambda: (started.set(), done.wait()))
    worker.start()
    try:
        started.wait()
        with pytest.raises(files.Taken), closing(files.Claim(saved)) as rival:
            rival.take()
        claim.close()
        rr.estimate(overflow(), checkpoint=saved, **QUICK)
    finally:
        done.set()
        worker.join()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_checkpoint_that_is_removed_meanwhile_is_saved_again(path):
    meanwhile(path, path.unlink)
    assert checkpoint_of(path).progress[0].tally.count == QUICK["replications"]


@posix
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_file_system_without_locks_still_takes_checkpoints(path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr("fcntl.flock", refuse)
    for count in (5000, 6000):
        rr.estimate(overflow(), checkpoint=path, **QUICK | {"replications": count})
        assert checkpoint_of(path).progress[0].tally.count == count


def test_an_exact_answer_is_found_again(path):
    first, again = (rr.estimate(overflow(), checkpoint=path) for _ in range(2))
    assert (first.method, bits(first)) == ("exact", bits(again))


def test_the_checkpoint_of_another_call_is_refused(saved):
    changed = overflow()
    changed.model.transition("leak", 0.1, {changed.model["q1"]: -1})
    assert_refused(saved, "another model", changed)
    assert_refused(saved, "other parameter values", overflow().with_parameters(lam=0.9))
    assert_refused(saved, "another query", overflow().model.queries["population"])
    assert_refused(saved, "another method", method="restart")
    assert_refused(saved, "another max_states or dynamics", dynamics="on-the-fly")
    assert_refused(saved, "the seed 1", seed=2)


def test_the_checkpoint_of_another_question_is_refused(path):
    rr.estimate(waiting(), checkpoint=path, **QUICK | {"method": "auto"})
    assert_refused(path, "another query", waiting(level=10), method="auto")


def test_the_checkpoint_of_another_drift_is_refused(path):
    def filling(speed):
        m = rr.Model()
        on, y = m.variable("on", initial=1, high=1), m.fluid("y")
        m.transition("stop", rate=1, jump={on: -1})
        m.drift({y: rr.where(on == 1, speed, -1)})
        return m.reach(y >= 1, before=y <= 0)

    rr.estimate(filling(1), checkpoint=path, **QUICK)
    assert_refused(path, "another model", filling(2))


def test_a_plugin_that_has_changed_is_refused(path):
    with registered(PLUGIN):
        rr.estimate(overflow(2), checkpoint=path, **QUICK | {"method": "paired", "replications": 50})

    class Changed:
        @hookimpl
        def rarerust_estimators(self):
            return {"paired": lambda problem: problem.sampler("fixed-effort")}

    with registered(Changed()):
        assert_refused(path, "does not give the same replications", overflow(2), method="paired")


def sealed(body):
    return f"rarerust-checkpoint 1 {hashlib.sha256(body).hexdigest()}\n".encode() + body


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda _: b"", "not a checkpoint"),
        (lambda _: b"My thesis.\n", "not a checkpoint"),
        (lambda data: data[:-1], "checksum"),
        (lambda data: data[:500] + bytes([data[500] ^ 1]) + data[501:], "checksum"),
        (lambda data: data.replace(b"checkpoint 2", b"checkpoint 3", 1), "version 3"),
        (lambda _: sealed(pickle.dumps({})), "damaged"),
        (lambda _: sealed(codec.pack([1, 2], ())), "holds no run"),
    ],
)
def test_a_damaged_checkpoint_is_refused(saved, damage, message):
    saved.write_bytes(damage(saved.read_bytes()))
    assert_refused(saved, message)


def test_the_format_is_a_versioned_line_and_plain_arrays(saved):
    header, _, body = saved.read_bytes().partition(b"\n")
    assert header.startswith(b"rarerust-checkpoint 2 ")
    with zipfile.ZipFile(io.BytesIO(body)) as members:
        assert all(np.load(members.open(name), allow_pickle=False).dtype != object for name in members.namelist())


@pytest.mark.parametrize("name", ["", "no/such/folder", ".", 3])
def test_a_path_that_cannot_be_written_is_refused_before_the_work(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rr.OptionError, match=r"Cannot write|must be the path"):
        rr.estimate(overflow(), checkpoint=name)


def test_a_full_disk_leaves_the_last_good_checkpoint(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before, longer = saved.read_bytes(), QUICK | {"replications": 50_000, "checkpoint": saved}
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.warns(RuntimeWarning, match="No space left") as caught:
            unsaved = rr.estimate(overflow(), **longer)
    assert (len(caught), saved.read_bytes(), os.listdir(saved.parent)) == (1, before, [saved.name])
    assert bits(rr.estimate(overflow(), **longer)) == bits(unsaved)


def test_the_sums_of_a_long_run_do_not_grow():
    block = Tally.of(np.random.default_rng(1).normal(size=100), 100)
    sums, sizes = Progress().with_round(10**9, 100), []
    for blocks in (1000, 9000):
        sums = sums.plus([block] * blocks)
        sizes.append(sum(np.size(t.largest) for t in {sums.pooled, *sums.loose}) + sums.sample.size)
        assert len(sums.loose) < 64
    assert sums.tally.count == 10**6
    assert sizes[0] == sizes[1]
    assert len(sums.milestones) < 50


def test_a_saved_result_loads_back_whole():
    result = rr.estimate(overflow(), "restart", rel_error=0.05, seed=1, threads=1)
    assert result.history
    assert result.weights
    assert rr.Result.from_json(result.to_json()) == result
