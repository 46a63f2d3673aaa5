"""What several test files share."""

import subprocess
import sys
from pathlib import Path

import pytest

import qalyflow
from qalyflow.study.patches import changes_from
from qalyflow.study.study import load_study

ROOT = Path(__file__).parents[1]
FAULTS = ROOT / "tests" / "faults"
PUBLIC = ROOT.parent / "shared" / "public"
FAULTS = ROOT / "tests" / "faults"
needs_public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="other people's files are not here")

SMALL = {
    "format": 1,
    "willingness_to_pay": 20000,
    "time": {"horizon": "10 years", "cycle": "1 year", "counting": "start"},
    "discount": {"cost": 0, "effect": 0},
    "strategies": {"usual": {}},
    "parameters": {"p_die": 0.1},
    "population": {"size": 2000},
    "model": {
        "initial": "well",
        "states": {
            "well": {"cost": 100, "utility": 1, "to": {"dead": "p_die"}},
            "dead": {"dead": True},
        },
    },
}


def some_slow(cases, quick):
    """As parameters, of which only the `quick` ones run by default."""
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]


def shipped(name):
    return ROOT / "config" / "studies" / f"{name}.yaml"


def states(initial="well", **well):
    """A model whose first state has these keys, and which may move to ill or dead."""
    others = {"ill": {"utility": 0.5}, "dead": {"dead": True}}
    return {"initial": initial, "states": {"well": {"utility": 1} | well, **others}}


def summary(path, stage="cohort", **patch):
    return qalyflow.run(path, stage, set=patch, threads=1)["summary"].set_index("strategy")


def refusal(path, **patch):
    with pytest.raises(qalyflow.InputError) as caught:
        qalyflow.check(path, set=patch)
    assert "Fix:" in str(caught.value)
    return str(caught.value)


def input_cautions(path, **patch):
    return "\n".join(load_study(path, changes_from(patch, "set")).inputs.cautions)


def command(*arguments, **options):
    words = [sys.executable, "-m", "qalyflow", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, **options)
