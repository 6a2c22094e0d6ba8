"""The paper's four systems."""

from __future__ import annotations

from ddestab.errors import ModelError
from ddestab.model.model import Model
from ddestab.papers import study

IDENTICAL, UNEQUAL_COUPLING, UNEQUAL_CELLS, CELL = range(4)


class Study(study.Study):
    def __init__(self, *models: Model) -> None:
        super().__init__(*models)
        values = {**models[UNEQUAL_COUPLING].parameters, **models[UNEQUAL_CELLS].parameters}
        if not 0 < values["b"] < min(1, *(abs(values[name]) for name in ("c", "c1", "c2"))):
            raise ModelError("the paper assumes that 0 < b < min(1, |c|), and these parameters do not meet that")
        if values["c1"] == values["c2"] or not values["eps"]:
            raise ModelError("the near-identical pairs need c1 and c2 to differ, and eps not to be zero")
