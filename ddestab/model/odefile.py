"""The reader of XPPAUT's `.ode` files: text to a Definition."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from ddestab.errors import UnsupportedError
from ddestab.model.definition import Definition, ResetText
from ddestab.model.syntax import NAME, NUMBER, Source

_EQUATION = re.compile(rf"(?:({NAME})\s*'|d({NAME})\s*/\s*dt)\s*=", re.IGNORECASE)
_HISTORY = re.compile(rf"({NAME})\s*\(\s*0\s*\)\s*=")
_FUNCTION = re.compile(rf"({NAME})\s*\(\s*({NAME}(?:\s*,\s*{NAME})*)\s*\)\s*=")
_QUANTITY = re.compile(rf"!?\s*({NAME})\s*=")
_KEYWORD = re.compile(r"([A-Za-z]+)\s+(?![\s='(])")
_ITEM = re.compile(rf"({NAME})(?:\s*=\s*([^\s,]*))?")
_RESET = re.compile(r"([+-]?[01])\s+(?:\{([^{}]+)\}\s*|([^{}]+))\{([^{}]*)\}")
_SEPARATOR = re.compile(r"[\s,]*")

_OUT_OF_SCOPE = {
    "wiener": "noise (wiener)",
    "markov": "a Markov chain (markov)",
    "volterra": "a Volterra equation (volterra)",
    "table": "a table (table)",
    "special": "a special right-hand side (special)",
    "solve": "an algebraic equation (solve)",
    "export": "an external library (export)",
    "bdry": "a boundary condition (bdry)",
    "set": "a named set (set)",
}


def read(text: str, origin: str) -> Definition:
    reader = _Reader()
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        if line.strip().startswith("#") and number == 1:
            reader.definition.description = line.strip("# \t")
        code = line.partition("#")[0].rstrip()
        statement = Source(code, origin, number).part(len(code) - len(code.lstrip()))
        if statement.text.lower() in ("d", "done"):
            break
        if statement.text and not statement.text.startswith('"'):
            reader.statement(statement)
    return reader.definition


class _Reader:
    def __init__(self) -> None:
        self.definition = Definition(fold_case=True)
        self.declared: dict[str, Source] = {}

    def statement(self, line: Source) -> None:
        definition, text = self.definition, line.text
        if text.startswith("@"):
            definition.options.update({name.lower(): value.text for name, value in _items(line.part(1))})
        elif match := _KEYWORD.match(text):
            self.keyword(match[1].lower(), line, line.part(match.end()))
        elif match := _EQUATION.match(text):
            definition.equations[self.declare(match[1] or match[2], line)] = line.part(match.end())
        elif match := _HISTORY.match(text):
            definition.starts[match[1].lower()] = definition.histories[match[1].lower()] = line.part(match.end())
        elif match := _FUNCTION.match(text):
            arguments = tuple(re.split(r"\s*,\s*", match[2]))
            if len({argument.lower() for argument in arguments}) < len(arguments):
                raise line.error(f"two arguments of {match[1]} have the same name")
            definition.functions[self.declare(match[1], line)] = (arguments, line.part(match.end()))
        elif match := _QUANTITY.match(text):
            definition.quantities[self.declare(match[1], line)] = line.part(match.end())
        else:
            raise line.error("syntax error: expected a statement such as x'=..., par a=1, init x=0 or f(x)=...")

    def keyword(self, word: str, line: Source, rest: Source) -> None:
        definition = self.definition
        if "parameters".startswith(word) or word == "params":
            for name, value in _items(rest):
                definition.parameters[self.declare(name, value)] = _number(name, value)
        elif "initial".startswith(word):
            for name, value in _items(rest):
                _number(name, value)
                definition.starts[name.lower()] = value
        elif "numbers".startswith(word):
            for name, value in _items(rest):
                _number(name, value)
                definition.quantities[self.declare(name, value)] = value
        elif "auxiliary".startswith(word):
            if not (match := _QUANTITY.match(rest.text)):
                raise rest.error("syntax error: expected aux name=formula")
            definition.auxiliaries[match[1]] = rest.part(match.end())
        elif "global".startswith(word):
            definition.resets.append(_reset(rest))
        else:
            for keyword, feature in _OUT_OF_SCOPE.items():
                if keyword.startswith(word):
                    raise line.error(f"{feature} is not supported", kind=UnsupportedError)
            raise line.error(f"syntax error: unknown keyword {word!r}; expected par, init, number, aux or global")

    def declare(self, name: str, place: Source) -> str:
        if name.lower() in ("t", "pi"):
            raise place.error(f"{name} is built in and cannot be defined")
        if earlier := self.declared.get(name.lower()):
            raise place.error(f"{name} is already defined on line {earlier.line} (letter case does not count)")
        self.declared[name.lower()] = place
        return name


def _reset(source: Source) -> ResetText:
    if not (match := _RESET.fullmatch(source.text)):
        raise source.error("syntax error: expected global sign condition {name=formula; ...}, with sign 1, -1 or 0")
    assignments = []
    for piece in re.finditer(r"[^;\s][^;]*", match[4]):
        statement = source.part(match.start(4) + piece.start(), match.start(4) + piece.end())
        if not (target := _QUANTITY.match(statement.text)):
            raise statement.error("syntax error: expected name=formula")
        assignments.append((target[1], statement.part(target.end())))
    return ResetText(source.part(*match.span(2 if match[2] else 3)), int(match[1]), assignments)


def _items(source: Source) -> Iterator[tuple[str, Source]]:
    """The name=value pairs of a list split by commas or spaces. A name alone stands for zero."""
    position = 0
    while (position := _skip_separators(source.text, position)) < len(source.text):
        if not (match := _ITEM.match(source.text, position)):
            raise source.error("syntax error: expected name=value", position)
        if match[2] is None:
            yield match[1], Source("0", source.origin, source.line, source.offset + position)
        else:
            yield match[1], source.part(match.start(2), match.end(2))
        position = match.end()


def _skip_separators(text: str, position: int) -> int:
    match = _SEPARATOR.match(text, position)
    return match.end() if match else position


def _number(name: str, value: Source) -> float:
    if not re.fullmatch(rf"[+-]?{NUMBER}", value.text) or not math.isfinite(float(value.text)):
        raise value.error(f"the value of {name} must be a finite number, not {value.text!r}")
    return float(value.text)
