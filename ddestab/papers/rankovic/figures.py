"""Figure 1, a spectrum, a Nyquist plot and the time series."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ddestab.linear.nyquist import nyquist
from ddestab.linear.roots import roots
from ddestab.papers.rankovic import printed
from ddestab.papers.rankovic.long_runs import LongRun, long_runs
from ddestab.papers.rankovic.study import Study
from ddestab.papers.rankovic.time_domain import Run, runs
from ddestab.stability.charts.chart import chart
from ddestab.stability.charts.result import Chart
from ddestab.storage import Result, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@lru_cache(maxsize=1)
def figure_one(study: Study) -> Chart:
    own = study.own
    period = 2 * np.pi / np.sqrt(abs(own.at(c=own.threshold)[printed.A]) / 2)
    longest, lowest = (float(f"{value:.2g}") for value in (1.7 * period, 0.9 * own.threshold))
    highest = float(f"{own[printed.C0] + 7.4 / period / own[printed.q - printed.p]:.2g}")
    return chart(own.model, ("tau", 0, longest), ("c", lowest, max(highest, 1.2 * own[printed.C0])), (400, 400))


def write_figures(study: Study, folder: Path) -> Iterator[Path]:
    from ddestab.plotting.style import render

    model = study.own.model
    results: dict[str, Result] = {
        "figure1.png": figure_one(study),
        "figure1.pdf": figure_one(study),
        "spectrum.png": roots(model, count=24),
        "nyquist.png": nyquist(model),
    }
    for name, result in results.items():
        result.save(folder / name)
        yield folder / name
    drawings = {
        "time-series.png": partial(_draw_runs, runs(study)),
        "long-runs.png": partial(_draw_long_runs, long_runs(study)),
    }
    for name, draw in drawings.items() if runs(study) else ():
        write_atomically(folder / name, render(draw, ".png", (7.2, 5)))
        yield folder / name


def _draw_long_runs(found: list[LongRun], figure: Figure) -> None:
    from ddestab.plotting import style

    for ax, (short, solution) in zip(figure.subplots(2, 2).flat, found, strict=True):
        envelope = np.abs(solution["x1"][1:]).reshape(100, -1).max(axis=1)
        times = solution.t[1:].reshape(100, -1).mean(axis=1)
        ax.semilogy(times, envelope, color=style.BLUE, label="the full equations")
        linear = envelope[10] * np.exp(short.predicted.real * (times - times[10]))
        ax.semilogy(
            times,
            linear,
            color=style.INK,
            linestyle=style.dashes(1),
            linewidth=0.8,
            label="the rightmost root of the mode",
        )
        ax.set(xlabel="$t$", ylabel="envelope of $|x_1|$", ylim=(None, 5 * envelope.max()))
        ax.set_title(rf"$\tau = {short.case.model.parameters['tau']:g}$")
    figure.legend(handles=ax.lines[:2], loc="outside upper center", ncols=2)


def _draw_runs(found: list[Run], figure: Figure) -> None:
    from ddestab.plotting import style

    for ax, run in zip(figure.subplots(2, 2).flat, found, strict=True):
        delay, branch = run.case.model.parameters["tau"], "+" if run.crossing.sign > 0 else "-"
        envelope = np.exp(run.predicted.real * run.times)
        envelope *= np.abs(run.signal / envelope)[len(envelope) // 2 :].max()
        ax.plot(run.times, 1e6 * run.signal, color=style.BLUE, label="ddeint")
        for side in (1, -1):
            ax.plot(
                run.times,
                1e6 * side * envelope,
                color=style.INK,
                linestyle=style.dashes(1),
                linewidth=0.8,
                label=r"$\pm e^{t\,\mathrm{Re}\,\lambda}$ from the rightmost root of the mode",
            )
        name = rf"\tau_{{{run.crossing.factor + 1}{{{branch}}}}}^{{\,0}}"
        relation = "<" if delay < run.crossing.delay else ">"
        ax.set(xlabel="$t$", ylabel=rf"$10^6\,(x_1 {'+-'[run.crossing.factor]} x_2)$", xlim=run.times[[0, -1]])
        ax.set_title(rf"$\tau = {delay:g} {relation} {name} = {float(run.crossing.delay):.4g}$")
    figure.legend(handles=ax.lines[:2], loc="outside upper center", ncols=2)
