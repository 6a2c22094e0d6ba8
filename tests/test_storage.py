import os

import numpy as np
import pytest
from matplotlib import pyplot

import ddestab as dd
from ddestab import storage


def test_json_has_no_nan_or_complex():
    assert storage.plain({"a": np.array([np.nan, np.inf, 1]), "b": 1 + 2j}) == {
        "a": [None, None, 1],
        "b": [1, 2],
    }


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    target = tmp_path / "result.json"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(dd.ModelError, match="No space left"):
        storage.write_atomically(target, "new")
    assert (target.read_text(), list(tmp_path.iterdir())) == ("old", [target])


def test_results_draw_on_given_or_new_axes(rankovic):
    result = dd.roots(rankovic)
    figure, ax = pyplot.subplots()
    assert result.plot(ax) is ax
    assert result.plot().figure is not figure
    pyplot.close("all")
