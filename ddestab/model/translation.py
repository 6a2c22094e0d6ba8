"""Syntax trees to SymPy expressions: names are resolved, and functions and quantities are expanded.

Users' names stop here. The expressions use `t`, `x0, x1, …` for the states, `p0, p1, …` for the parameters
and `d0, d1, …` for the taps, a tap being one state at one delay.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

import sympy as sp

from ddestab.errors import LimitError, UnsupportedError, unknown_name
from ddestab.model.definition import Definition
from ddestab.model.functions import BUILT_IN, OPERATORS, Expr
from ddestab.model.removable import without_removable_zeros
from ddestab.model.syntax import Node, Source, parse

MAX_EXPANDED_SIZE = 200_000
MAX_EXPANDED_DEPTH = 120

TIME = sp.Symbol("t")


def symbols(letter: str, count: int) -> tuple[Expr, ...]:
    return tuple(sp.Symbol(f"{letter}{index}") for index in range(count))


class Translator:
    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        key = definition.key
        self.states = symbols("x", len(definition.equations))
        self.parameters = symbols("p", len(definition.parameters))
        self.values: dict[str, Expr] = {"t": TIME, "pi": sp.pi}
        self.values.update(zip(map(key, definition.equations), self.states, strict=True))
        self.values.update(zip(map(key, definition.parameters), self.parameters, strict=True))
        self.quantities = {key(name): source for name, source in definition.quantities.items()}
        self.functions = {
            key(name): (tuple(map(key, arguments)), body, parse(body))
            for name, (arguments, body) in definition.functions.items()
        }
        self.taps: dict[tuple[int, Expr], Expr] = {}
        self._meaning = {symbol: (index, sp.S.Zero) for index, symbol in enumerate(self.states)}
        self._expanding: list[str] = []
        self._calls: dict[tuple[str, tuple[Expr, ...]], Expr] = {}
        self._measures: dict[Expr, tuple[int, int]] = {}

    def translate(self, source: Source) -> Expr:
        try:
            return self._node(parse(source), source, {})
        except RecursionError:
            raise source.error("functions and quantities nest too deeply", kind=LimitError) from None

    def check_unused(self) -> None:
        """Find mistakes in functions and quantities that no equation uses."""
        taps = dict(self.taps)
        for name, source in self.quantities.items():
            if name not in self.values:
                self.values[name] = self.translate(source)
        called = {name for name, _ in self._calls}
        for name, (arguments, body, _) in self.functions.items():
            if name not in called:
                self._expand(name, tuple(sp.Dummy() for _ in arguments), body, 0)
        self.taps = taps

    def _node(self, node: Node, source: Source, local: Mapping[str, Expr]) -> Expr:
        operands = [self._node(child, source, local) for child in node.children]
        match node.kind:
            case "number":
                return _number(node, source)
            case "name":
                return self._name(node, source, local)
            case "group":
                return operands[0]
            case "negate":
                return -operands[0]
            case "call":
                value = self._call(node, source, operands)
            case _:
                value = without_removable_zeros(_chain(node.operators, operands))
        self._check(value, source, node.position)
        return value

    def _name(self, node: Node, source: Source, local: Mapping[str, Expr]) -> Expr:
        name = self.definition.key(node.text)
        if name in local:
            return local[name]
        if name in self.quantities and name not in self.values:
            self._enter(name, source, node.position)
            body = self.quantities[name]
            self.values[name] = self._node(parse(body), body, {})
            self._expanding.pop()
        if name in self.values:
            return self.values[name]
        if name in self.functions or name in BUILT_IN:
            raise source.error(f"{node.text} is a function and needs arguments", node.position)
        if name in map(self.definition.key, self.definition.auxiliaries):
            message = f"{node.text} is an aux output, which formulas cannot use; define it without 'aux'"
            raise source.error(message, node.position)
        known = [*local, *self.definition.equations, *self.definition.parameters, *self.definition.quantities]
        raise source.error(unknown_name("name", node.text, known), node.position)

    def _call(self, node: Node, source: Source, arguments: list[Expr]) -> Expr:
        name = self.definition.key(node.text)
        if name in self.functions:
            wanted = len(self.functions[name][0])
        elif name in BUILT_IN or name == "delay":
            wanted = 2 if name == "delay" else BUILT_IN[name][0]
        elif self.values.get(name) in self._meaning:
            message = f"{node.text} is a state, not a function; write its past as delay({node.text}, tau)"
            raise source.error(message, node.position)
        elif name in ("ran", "normal", "poisson"):
            raise source.error(f"noise ({name}) is not supported", node.position, UnsupportedError)
        else:
            known = [*self.definition.functions, *BUILT_IN, "delay"]
            raise source.error(unknown_name("function", node.text, known), node.position)
        if len(arguments) != wanted:
            raise source.error(f"{node.text} takes {wanted} argument(s), not {len(arguments)}", node.position)
        if name in self.functions:
            return self._expand(name, tuple(arguments), source, node.position)
        return self._delayed(*arguments) if name == "delay" else BUILT_IN[name][1](*arguments)

    def _expand(self, name: str, arguments: tuple[Expr, ...], source: Source, position: int) -> Expr:
        if (name, arguments) not in self._calls:
            self._enter(name, source, position)
            if len(self._calls) > MAX_EXPANDED_SIZE:
                message = f"functions are expanded more than the limit of {MAX_EXPANDED_SIZE:,} times"
                raise source.error(message, position, LimitError)
            formals, body, tree = self.functions[name]
            self._calls[name, arguments] = self._node(tree, body, dict(zip(formals, arguments, strict=True)))
            self._expanding.pop()
        return self._calls[name, arguments]

    def _enter(self, name: str, source: Source, position: int) -> None:
        if name in self._expanding:
            cycle = " -> ".join([*self._expanding[self._expanding.index(name) :], name])
            raise source.error(f"{name} is defined in terms of itself ({cycle})", position)
        self._expanding.append(name)

    def _delayed(self, value: Expr, delay: Expr) -> Expr:
        """`value` as it was `delay` ago."""
        shifted = {TIME: TIME - delay}
        for symbol in sorted(value.free_symbols & self._meaning.keys(), key=str):
            state, earlier = self._meaning[symbol]
            tap = (state, delay + self._delayed(earlier, delay))
            if tap not in self.taps:
                self.taps[tap] = sp.Symbol(f"d{len(self.taps)}")
                self._meaning[self.taps[tap]] = tap
            shifted[symbol] = self.taps[tap]
        return value.xreplace(shifted)

    def _check(self, value: Expr, source: Source, position: int) -> None:
        try:
            size, depth = self._measure(value)
        except ArithmeticError:
            message = "this is not a finite real number (a division by zero, or a logarithm of zero or less?)"
            raise source.error(message, position) from None
        if size > MAX_EXPANDED_SIZE or depth > MAX_EXPANDED_DEPTH:
            message = (
                f"with its functions and quantities written out, this expression exceeds the limit of "
                f"{MAX_EXPANDED_SIZE:,} operations or {MAX_EXPANDED_DEPTH} levels"
            )
            raise source.error(message, position, LimitError)

    def _measure(self, value: Expr) -> tuple[int, int]:
        """The size and depth of `value` as a tree, in time proportional to its size as a graph."""
        if value not in self._measures:
            if value in (sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo) or isinstance(value, sp.AccumBounds):
                raise ArithmeticError
            if value.is_Rational and max(abs(value.p), value.q).bit_length() > 4096:
                raise ArithmeticError
            parts = [self._measure(argument) for argument in value.args]
            self._measures[value] = (1 + sum(s for s, _ in parts), 1 + max((d for _, d in parts), default=0))
        return self._measures[value]


def _number(node: Node, source: Source) -> Expr:
    value = float(node.text)
    if math.isinf(value):
        raise source.error(f"the number {node.text} is too large", node.position)
    exact = Fraction(node.text if value and len(node.text) < 100 else value)
    return sp.Rational(exact.numerator, exact.denominator)


def _chain(operators: tuple[str, ...], operands: list[Expr]) -> Expr:
    # Terms are gathered and combined at once: adding them one by one takes quadratic time.
    combine = sp.Add if operators[0] in ("+", "-", "|") else sp.Mul
    gathered = [operands[0]]
    for operator, operand in zip(operators, operands[1:], strict=True):
        if operator in OPERATORS:
            gathered = [OPERATORS[operator](combine(*gathered), operand)]
        else:
            gathered.append(-operand if operator == "-" else 1 / operand if operator == "/" else operand)
    return combine(*gathered)
