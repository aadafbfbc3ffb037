"""What users stored with an earlier release still opens.

The files in `stored` never change. For a new version of the format, `python tests/test_stored.py` adds a folder.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from plans import PLANS, PLUGIN

import rarerust as rr
from rarerust import blueprints, checkpoints
from rarerust.plugin import registered

STORED = Path(__file__).parent / "stored"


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
    probe = blueprints._probe
    monkeypatch.setattr(blueprints, "_probe", lambda *given: replace(probe(*given), steps=0))
    with pytest.warns(RuntimeWarning, match="another version of rarerust"):
        result = run("table", shutil.copy(STORED / "1" / "table.run", tmp_path), effort=2)
    assert result.replications == 2 * PLANS["table"][2]["replications"]
    assert abs(result.value - rr.estimate(PLANS["table"][0](), "exact").value) < 4 * result.std_error


if __name__ == "__main__":
    folder = STORED / str(checkpoints._VERSION)
    folder.mkdir()
    for name in PLANS:
        file = folder / f"{name.replace(' ', '-')}.run"
        file.with_suffix(".json").write_text(run(name, file).to_json() + "\n")
