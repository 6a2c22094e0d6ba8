"""The symbolic form of a model and its exact derivatives, shared by all its parameter values."""

from __future__ import annotations

import pickle
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ddestab.arrays import Array
from ddestab.errors import ModelError, unknown_name
from ddestab.model.definition import Definition
from ddestab.model.formulas import Formulas
from ddestab.model.functions import Expr, NonSmooth, absolute
from ddestab.model.syntax import Source
from ddestab.model.translation import TIME, Translator


class Derivatives(NamedTuple):
    """The nonzero partial derivatives of one order.

    Row k of `indices` is (equation, variable, …, variable) for the k-th formula. Variables are numbered
    states first, then taps.
    """

    indices: Array
    formulas: Formulas


class Equations:
    """x' = f(t, x, d, p), where tap d[k] is state `tap_states[k]` at delay number `tap_delays[k]`.

    Delay 0 is the present, so `delays` starts with zero.
    """

    def __init__(self, definition: Definition) -> None:
        if not definition.equations:
            raise ModelError("the model has no differential equation; write one as x' = ...")
        self.definition = definition
        self.states = tuple(definition.equations)
        self.parameters = tuple(definition.parameters)
        translator = Translator(definition)
        self.state_symbols, self.parameter_symbols = translator.states, translator.parameters
        self.rhs = Formulas([translator.translate(source) for source in definition.equations.values()])
        self.auxiliaries = Formulas([translator.translate(text) for text in definition.auxiliaries.values()])
        self.starts = self._for_each_state(definition.starts, translator)
        self.histories = self._for_each_state(definition.histories, translator)
        translator.check_unused()

        delays = list(dict.fromkeys([sp.S.Zero, *(delay for _, delay in translator.taps)]))
        self.delays = Formulas(delays)
        self.tap_symbols = tuple(translator.taps.values())
        self.tap_states = np.array([state for state, _ in translator.taps], dtype=int)
        self.tap_delays = np.array([delays.index(delay) for _, delay in translator.taps], dtype=int)
        self.variables = self.state_symbols + self.tap_symbols
        self.variable_states = np.concatenate([np.arange(len(self.states)), self.tap_states])
        self.variable_delays = np.concatenate([np.zeros(len(self.states), dtype=int), self.tap_delays])
        self._derivatives = {0: Derivatives(np.arange(len(self.states))[:, None], self.rhs)}

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (pickle.dumps(self.definition),)

    def _for_each_state(self, sources: Mapping[str, Source], translator: Translator) -> Formulas:
        values = [sp.S.Zero] * len(self.states)
        allowed = {TIME, *self.parameter_symbols}
        for name, source in sources.items():
            try:
                index = self.state_index(name)
            except ModelError as error:
                raise source.error(str(error)) from None
            values[index] = translator.translate(source)
            if not values[index].free_symbols <= allowed:
                raise source.error(f"the start value and history of {name} may use only t and parameters")
        return Formulas(values)

    def state_index(self, name: str) -> int:
        return self._index("state", name, self.states)

    def parameter_index(self, name: str) -> int:
        return self._index("parameter", name, self.parameters)

    def _index(self, kind: str, name: str, names: Sequence[str]) -> int:
        position = self._positions[kind].get(self.definition.key(name)) if isinstance(name, str) else None
        if position is None:
            raise ModelError(unknown_name(kind, name, names))
        return position

    @cached_property
    def _positions(self) -> dict[str, dict[str, int]]:
        return {
            kind: {self.definition.key(name): index for index, name in enumerate(names)}
            for kind, names in (("state", self.states), ("parameter", self.parameters))
        }

    @cached_property
    def rhs_symbols(self) -> frozenset[Expr]:
        return frozenset().union(*(expression.free_symbols for expression in self.rhs.expressions))

    @cached_property
    def term_sizes(self) -> Formulas:
        """The right-hand side with no cancellation, which is the scale of its rounding error."""
        return Formulas([_without_cancellation(expression) for expression in self.rhs.expressions])

    @cached_property
    def switches(self) -> Formulas:
        """Functions of the state that are zero wherever the right-hand side has a kink or a jump."""
        parts = set().union(*(expression.atoms(NonSmooth) for expression in self.rhs.expressions))
        switches = {part.switch() for part in parts}
        return Formulas([switch for switch in switches if switch.free_symbols & set(self.variables)])

    def derivatives(self, order: int) -> Derivatives:
        """Every nonzero derivative of this order, with mixed ones listed in each of their orders."""
        if order not in self._derivatives:
            self._derivatives[order] = differentiate(self.derivatives(order - 1), self.variables)
        return self._derivatives[order]

    @cached_property
    def parameter_derivatives(self) -> Derivatives:
        """∂f/∂p with the taps held fixed, indexed by (equation, parameter)."""
        return differentiate(self.derivatives(0), self.parameter_symbols)


def differentiate(lower: Derivatives, variables: Sequence[Expr]) -> Derivatives:
    """The nonzero derivatives of `lower` with respect to `variables`."""
    numbers = {symbol: index for index, symbol in enumerate(variables)}
    indices, expressions = [], []
    for index, expression in zip(lower.indices.tolist(), lower.formulas.expressions, strict=True):
        # Term by term, so that a sum over n cells costs n derivatives and not n².
        terms = defaultdict(list)
        for term in sp.Add.make_args(expression):
            for symbol in term.free_symbols & numbers.keys():
                terms[numbers[symbol]].append(_derivative(term, symbol))
        for number in sorted(terms):
            if (total := sp.Add(*terms[number])) != 0:
                indices.append([*index, number])
                expressions.append(total)
    width = lower.indices.shape[1] + 1
    return Derivatives(np.array(indices, dtype=int).reshape(-1, width), Formulas(expressions))


@lru_cache(maxsize=65536)
def _derivative(value: Expr, symbol: Expr) -> Expr:
    """`value.diff(symbol)` without SymPy's attempts at simplification, which take most of its time."""
    if not value.args:
        return sp.S.One if value == symbol else sp.S.Zero
    inner = [_derivative(argument, symbol) for argument in value.args]
    if value.is_Add:
        return sp.Add(*inner)
    moving = [(index, slope) for index, slope in enumerate(inner) if slope is not sp.S.Zero]
    if not moving:
        return sp.S.Zero
    if value.is_Mul:
        return sp.Add(*(sp.Mul(*value.args[:i], slope, *value.args[i + 1 :]) for i, slope in moving))
    if value.is_Pow and value.exp.is_Number:
        return sp.Mul(value.exp, value.base ** (value.exp - 1), inner[0])
    if value.is_Pow or type(value).__name__ == "choose":
        return value.diff(symbol)
    return sp.Add(*(value.fdiff(index + 1) * slope for index, slope in moving))


def _without_cancellation(value: Expr) -> Expr:
    if value.is_Add or value.is_Mul:
        return value.func(*map(_without_cancellation, value.args))
    return abs(value) if value.is_Number else absolute(value)


@lru_cache(maxsize=32)
def _restore(definition: bytes) -> Equations:
    """A worker that receives one model many times derives it once."""
    return Equations(pickle.loads(definition))
