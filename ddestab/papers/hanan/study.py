"""Three cells and four."""

from __future__ import annotations

from ddestab.errors import ModelError
from ddestab.model.model import Model
from ddestab.papers import study


class Study(study.Study):
    def __init__(self, *models: Model) -> None:
        super().__init__(*models)
        if min(self.model.parameters["b"], self.model.parameters["eps"]) <= 0:
            raise ModelError("the paper assumes that b and eps are positive, and these parameters do not meet that")
