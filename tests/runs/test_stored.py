"""What users stored with an earlier release still opens.

The files in `stored` never change. A folder is named for the version of the format, and
`PYTHONPATH=tests python tests/runs/test_stored.py NAME [PLAN...]` adds one.
"""

import io
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from plans import PLANS, PLUGIN

import rarerust as rr
from rarerust.plugin import registered
from rarerust.runs import checkpoint, stored

STORED = Path(__file__).parents[1] / "stored"


def run(name, path, effort=1):
    make, method, options = PLANS[name]
    goal = {"replications": effort * options["replications"]} if "replications" in options else {}
    goal = goal or {"rel_error": options["rel_error"] / effort**0.5}
    with registered(PLUGIN):
        return rr.estimate(make(), method, seed=3, threads=1, checkpoint=path, **options | goal)


@pytest.mark.filterwarnings("ignore:.*another version of rarerust")
@pytest.mark.parametrize("file", sorted(STORED.glob("*/*.run")), ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_a_stored_checkpoint_gives_its_stored_result(file, tmp_path):
    before = rr.Result.from_json(file.with_suffix(".json").read_text())
    now = run(file.stem.replace("-", " "), shutil.copy(file, tmp_path))
    assert (now.replications, now.steps, now.method) == (before.replications, before.steps, before.method)
    assert (now.value, now.std_error) == pytest.approx((before.value, before.std_error), rel=1e-9, abs=0)


def test_a_stored_plan_goes_on_where_the_engine_draws_other_numbers(tmp_path, monkeypatch):
    probe = stored._probe
    monkeypatch.setattr(stored, "_probe", lambda *given: replace(probe(*given), steps=0))
    with pytest.warns(RuntimeWarning, match="another version of rarerust"):
        result = run("table", shutil.copy(STORED / "1" / "table.run", tmp_path), effort=2)
    assert result.replications == 2 * PLANS["table"][2]["replications"]
    assert abs(result.value - rr.estimate(PLANS["table"][0](), "exact").value) < 4 * result.std_error


def test_the_stored_runs_hold_every_class_that_a_checkpoint_can():
    files = (np.load(io.BytesIO(file.read_bytes().partition(b"\n")[2])) for file in STORED.glob("*/*.run"))
    words = {word for file in files for word, _ in json.loads(file["contents"].tobytes())["objects"]}
    assert words == {"array", *(entry.word for entry in checkpoint.CLASSES)}


def test_a_new_attribute_of_models_does_not_refuse_a_checkpoint(tmp_path, monkeypatch):
    make = rr.Model.__init__
    monkeypatch.setattr(rr.Model, "__init__", lambda model, *name: (make(model, *name), setattr(model, "new", 1))[0])
    assert run("table", shutil.copy(STORED / "1" / "table.run", tmp_path)).replications == 20_000


if __name__ == "__main__":
    folder = STORED / sys.argv[1]
    folder.mkdir()
    for name in sys.argv[2:] or PLANS:
        file = folder / f"{name.replace(' ', '-')}.run"
        file.with_suffix(".json").write_text(run(name, file).to_json() + "\n")
