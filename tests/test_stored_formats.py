"""Files written by a release open in every later one. Those in stored/ are never written again."""

import shutil
from pathlib import Path

import pytest

import ddestab as dd

STORED = Path(__file__).parent / "stored"


def test_a_branch_of_format_1_goes_on():
    branch = dd.continue_orbit(dd.load_branch(STORED / "branch-format-1.json"), "tau", (0.4, 1))
    assert branch.periods[-1] == pytest.approx(3.11654441, abs=1e-7)


def test_a_checkpoint_of_format_1_is_not_computed_again(tmp_path):
    def square(model):
        raise AssertionError

    path = shutil.copy(STORED / "checkpoint-format-1.jsonl", tmp_path)
    found = dd.sweep(square, dd.Model({"x": "a"}, {"a": 0}), {"a": [1, 2, 3]}, workers=1, checkpoint=path)
    assert found.values.tolist() == [{"square": a**2, "root": complex(a, 1)} for a in (1, 2, 3)]
