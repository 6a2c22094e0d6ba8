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


def test_text_in_a_csv_cell_is_never_a_formula(tmp_path):
    texts = ["=1+1", "+a", "-x", "@sum", " =1", "AB-", "-1.5e-3"]
    model = dd.Model({"x": "a"}, {"a": 0})
    dd.sweep(lambda m: texts[int(m.parameters["a"])], model, {"a": range(7)}, workers=1).save(tmp_path / "cells.csv")
    cells = [line.split(",")[1] for line in (tmp_path / "cells.csv").read_text().splitlines()[1:]]
    assert cells == ["'=1+1", "'+a", "'-x", "'@sum", "' =1", "AB-", "-1.5e-3"]


def test_notebooks_show_mathematics_and_tables():
    model = dd.load("hutchinson")
    assert r"x(t - \tau)" in model._repr_latex_()
    assert r"\lambda" in model.linearize().factors()[0]._repr_latex_()
    assert "pmatrix" in model.linearize()._repr_latex_()
    assert "<td>1.570796327</td>" in dd.critical_delays(model)._repr_html_()
    assert "&lt;b&gt;" in dd.sweep(lambda _: "<b>", model, {"tau": [1]}, workers=1)._repr_html_()
    others = (dd.roots(model), dd.nyquist(model), dd.simulate(model, 1), dd.equilibria(model))
    for result in (*others, dd.chart(model, ("tau", 0, 3), ("r", 1, 2)), dd.continue_equilibrium(model, "tau", (0, 2))):
        assert "<table>" in result._repr_html_()
