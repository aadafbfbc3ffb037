import inspect
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import rarerust as rr
from rarerust.cli.estimate import estimate

ROOT = Path(__file__).parents[2]
TANDEM = ROOT / "docs" / "examples" / "tandem.py"
ENDLESS = ("--set", "level=3", "--method", "crude", "--rel-error", "1e-9", "--threads", "1", "--seed", "1")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


@pytest.fixture
def tandem_with(tmp_path):
    def write(tail):
        (tmp_path / "model.py").write_text(TANDEM.read_text(encoding="utf-8") + tail, encoding="utf-8")
        return tmp_path / "model.py"

    return write


def start(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **environment):
    command = [sys.executable, "-m", "rarerust", *map(str, arguments)]
    return subprocess.Popen(command, stdout=stdout, stderr=stderr, text=True, env=os.environ | environment)


def examples(page, language):
    return "".join(re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL))


@pytest.mark.parametrize("line", examples("docs/cli.md", "sh").splitlines())
def test_the_commands_in_the_manual(run, monkeypatch, line):
    monkeypatch.chdir(ROOT)
    status, out, err = run(*shlex.split(line)[1:])
    assert (status, err) == (0, "")
    assert out


def test_the_readme_and_the_command_print_what_the_readme_says(run, capfd):
    code = examples("README.md", "python")
    promised = pytest.approx(float(re.search(r"# (\S+),", code)[1]), rel=1e-3, abs=0)
    exec(code, {})
    for out in (capfd.readouterr().out, run("estimate", TANDEM)[1]):
        assert float(re.match(r"overflow = (\S+)", out)[1]) == promised


def test_every_option_of_estimate_has_a_flag():
    keywords = {{"executor": "scheduler"}.get(name, name) for name in inspect.signature(rr.estimate).parameters}
    assert keywords - {"query"} <= {flag.name for flag in estimate.params}


def test_flags_mean_what_the_keywords_do(run):
    flags = "--set level=6 --set lam=.5 --method fixed-effort --importance distance --option effort=50"
    flags += f" --replications 1e2 --confidence 0.9 --seed {2**64 - 1} --dynamics on-the-fly --rel-error 1e-6 --json"
    status, out, _ = run("estimate", TANDEM, *flags.split())
    query = rr.load(TANDEM).queries["overflow"].with_parameters(level=6, lam=0.5)
    settings = {"replications": 100, "confidence": 0.9, "seed": 2**64 - 1, "dynamics": "on-the-fly"}
    expected = rr.estimate(query, "fixed-effort", importance="distance", effort=50, **settings)
    assert (status, rr.Result.from_json(out).interval) == (1, expected.interval)


def test_prints_of_the_model_stay_out_of_the_json(run, tandem_with):
    status, out, err = run("estimate", tandem_with("import os; print('one'); os.write(1, b'two')"), "--json")
    assert (status, rr.Result.from_json(out).query) == (0, "overflow")
    assert sorted(re.findall("one|two", err)) == ["one", "two"]


def test_several_queries_need_a_choice(run, tandem_with):
    path = tandem_with("m.reach(q1 >= 1, name='busy')")
    status, _, err = run("estimate", path)
    assert status == 2
    assert "--query: 'overflow', 'busy'" in err
    assert run("estimate", path, "--query", "busy")[1].startswith("busy = 1\n")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--query overflo", "Did you mean 'overflow'"),
        ("--method exakt", "Did you mean 'exact'"),
        ("--set lamb=1", "Did you mean 'lam'"),
        ("--set lam", "NAME=VALUE"),
        ("--set lam=1,5", "finite number"),
        ("--set lam=1 --set lam=2", "twice"),
        ("--seed abc", "not a number"),
        ("--replications 2.5", "whole number"),
        ("--rel-error nan", "rel_error"),
        ("--option effort=3", "no option 'effort'"),
        ("--option importance=exact", "with --importance"),
        ("--method exact --max-states 10", "states"),
    ],
)
def test_bad_input(run, flags, message):
    status, out, err = run("estimate", TANDEM, *flags.split())
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(("error", "message"), [(MemoryError, "Out of memory"), (KeyError("k"), "KeyError: 'k'")])
def test_other_failures_are_one_line(run, monkeypatch, error, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("rarerust.api.estimation.answer", fail)
    status, _, err = run("estimate", TANDEM)
    assert status == 2
    assert re.fullmatch(f"Error: {message}.*\n", err)


def test_describe(run, tandem_with):
    path = tandem_with("m.reach(q1 + q2 >= 30, name='total')")
    status, out, _ = run("describe", path, "--set", "lam=1.25", "--max-states", "1e3")
    assert status == 0
    assert re.search(r"lam +1\.25", out)
    assert "the model: more than 1,000 states" in out
    assert f"query total: {30 * 31 // 2 + 30} states" in out  # below the level, and on it after an arrival


def test_a_broken_plugin_is_a_warning_and_is_listed(tmp_path):
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[rarerust]\nbroken = no_such_module\n")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    estimating, listing = start("estimate", TANDEM, PYTHONPATH=path), start("plugins", PYTHONPATH=path)
    assert re.fullmatch(r"Warning: Plugin 'broken' failed to import.*\n", estimating.communicate()[1])
    assert estimating.returncode == 0
    assert re.search(r"crude +rarerust\.estimators\s+\w.*faults:\n  Plugin 'broken'", listing.communicate()[0], re.S)


def test_help_and_version_import_nothing_heavy():
    for arguments in (["--help"], ["estimate", "--help"], ["--version"]):
        out, imports = start(*arguments, PYTHONPROFILEIMPORTTIME="1").communicate()
        assert "rarerust" in out
        assert "click" in imports
        assert not re.search(r"\b(sympy|numpy|scipy|rich)\b", imports)


@posix
def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    process = start("plugins", stdout=writer)
    os.close(writer)
    assert (process.communicate()[1], process.returncode) == ("", 1)


@posix
def test_a_terminal_shows_progress_and_ctrl_c_gives_the_estimate_so_far(tandem_with):
    path = tandem_with("m.reach(q2 >= level, before=q1 + q2 == 0, name='[/b]')")
    screen, terminal = os.openpty()
    process = start("estimate", path, "--query", "[/b]", "--json", *ENDLESS, stderr=terminal, TERM="xterm")
    os.close(terminal)
    shown = b""
    while b"[/b] = 0." not in shown:
        shown += os.read(screen, 4096) or pytest.fail(f"No estimate was shown: {shown}")
    process.send_signal(signal.SIGINT)
    result = rr.Result.from_json(process.communicate()[0])
    os.close(screen)
    exact = rr.estimate(rr.load(path, {"level": 3}).queries["[/b]"], "exact").value
    assert (process.returncode, result.warnings[0]) == (1, "Interrupted.")
    assert abs(result.value - exact) < 5 * result.std_error
