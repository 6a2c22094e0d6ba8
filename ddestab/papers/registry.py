"""The papers that can be verified, and the run of their checks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module

from ddestab.errors import ModelError, unknown_name
from ddestab.model.loading import load
from ddestab.model.model import Model
from ddestab.papers.claims import Paper, Verification
from ddestab.simulation.ahead import compile_ahead
from ddestab.storage import PathLike, make_folder

PAPERS = ("rankovic",)


def verify(
    paper: str,
    *,
    parameters: Mapping[str, float] | None = None,
    out: PathLike | None = None,
    model: Model | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Verification:
    """Decide every claim of a paper by computation.

    `parameters` replace the paper's own values, and `model` its bundled equations. The figures and
    claims.json go into the folder `out`. `progress` is called with the numbers of steps done and in all.
    """
    if paper not in PAPERS:
        raise ModelError(unknown_name("paper", paper, PAPERS))
    source: Paper = import_module(f"ddestab.papers.{paper.replace('-', '_')}").PAPER
    model = (model or load(source.model)).with_parameters(parameters)
    study = source.study(model)
    folder = None if out is None else make_folder(out)
    compile_ahead()
    claims = []
    for done, check in enumerate(source.checks):
        if progress:
            progress(done, len(source.checks) + (folder is not None))
        claims.append(check.run(study))
    result = Verification(paper, source.citation, dict(model.parameters), tuple(claims), ())
    if folder is not None:
        result.save(folder / "claims.json")  # before the figures, which may fail where a claim did
        result = replace(result, files=tuple(map(str, [*source.figures(study, folder), folder / "claims.json"])))
    return result
