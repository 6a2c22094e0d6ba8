"""A model's equations, equilibrium and characteristic factors, written out."""

from __future__ import annotations

from itertools import groupby
from typing import Any

from ddestab.errors import DDEStabError
from ddestab.linear.factoring import factor_name
from ddestab.linear.quasipolynomial import QuasiPolynomial
from ddestab.model.model import Model
from ddestab.model.printing import latex
from ddestab.plotting.labels import latex_name, latex_number
from ddestab.storage import document


class Summary:
    """Where the model has no equilibrium or no factors, `obstacle` is the reason and the rest still shows."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.obstacle: DDEStabError | None = None
        self.equilibrium: dict[str, float] = {}
        self.factors: list[tuple[int, int, QuasiPolynomial]] = []  # position, multiplicity, factor
        try:
            linear = model.linearize()
            assert linear.equilibrium is not None
            self.equilibrium = dict(zip(model.states, linear.equilibrium.tolist(), strict=True))
            for _, group in groupby(enumerate(linear.factors()), key=lambda item: id(item[1])):
                copies = list(group)
                self.factors.append((copies[0][0], len(copies), copies[0][1]))
        except DDEStabError as error:
            self.obstacle = error

    def text(self) -> str:
        factors = [
            f"{factor_name(index, factor.mode)}{f', {copies} times' if copies > 1 else ''}: {factor}"
            for index, copies, factor in self.factors
        ]
        sections = {
            "Equations": self.model._equations.definition.texts(),
            "Parameters": [", ".join(f"{name} = {value:.12g}" for name, value in self.model.parameters.items())],
            "Equilibrium": [", ".join(f"{name} = {value:.12g}" for name, value in self.equilibrium.items())],
            "Characteristic factors": factors,
        }
        return "\n\n".join("\n  ".join([title, *lines]) for title, lines in sections.items() if any(lines))

    def latex(self) -> str:
        equations = self.model._equations
        rates = [
            rf"\frac{{d{latex_name(name)}}}{{dt}} &= {latex(rate, equations)}"
            for name, rate in zip(equations.states, equations.rhs.expressions, strict=True)
        ]
        values = [
            "&" + r",\quad ".join(f"{latex_name(name)}{mark} = {latex_number(value)}" for name, value in given.items())
            for given, mark in ((self.model.parameters, ""), (self.equilibrium, "^{*}"))
            if given
        ]
        factors = []
        for index, copies, factor in self.factors:
            remark = ", ".join(filter(None, [factor.mode, f"{copies} times" * (copies > 1)]))
            factors.append(
                rf"\Delta_{{{index + 1}}}(\lambda) &= {factor.latex()}" + rf" \quad\text{{({remark})}}" * bool(remark)
            )
        blocks = (" \\\\\n".join(lines) for lines in (rates, values, factors) if lines)
        return "\n".join(f"\\[\\begin{{aligned}}\n{block}\n\\end{{aligned}}\\]" for block in blocks)

    def to_dict(self) -> dict[str, Any]:
        factors = [
            {
                "name": factor_name(index, None),
                "mode": factor.mode,
                "multiplicity": copies,
                "coefficients": factor.coefficients,
                "delays": factor.delays,
                "text": str(factor),
            }
            for index, copies, factor in self.factors
        ]
        content = {
            "name": self.model.name,
            "states": self.model.states,
            "parameters": self.model.parameters,
            "equations": self.model._equations.definition.texts(),
            "equilibrium": self.equilibrium or None,
            "factors": factors,
            "latex": self.latex(),
        }
        return document("show", content)
