"""The expression language: text to a syntax tree, with XPPAUT's precedence."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from typing import NamedTuple

from ddestab.errors import DDEStabError, LimitError, ModelError, ModelWarning, UnsupportedError

MAX_NESTING = 100

NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")

_TOKEN = re.compile(rf"\s*(?:(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<sign>\*\*|[<>=!]=|\S))")
_LEVELS = (("+", "-", "|"), ("*", "/", "&"), ("^", *COMPARISONS))
_TIGHTEST = len(_LEVELS) - 1


@dataclass(frozen=True)
class Source:
    """A piece of text and where it stands, for messages."""

    text: str
    origin: str
    line: int | None = None
    offset: int = 0

    def part(self, start: int, stop: int | None = None) -> Source:
        return Source(self.text[start:stop], self.origin, self.line, self.offset + start)

    def place(self, position: int = 0) -> str:
        if self.line is not None:
            return f"{self.origin}, line {self.line}, column {self.offset + position + 1}"
        before = self.text[:position].split("\n")
        return f"{self.origin}, line {len(before)}, column {len(before[-1]) + 1}"

    def error(self, message: str, position: int = 0, kind: type[DDEStabError] = ModelError) -> DDEStabError:
        return kind(f"{self.place(position)}: {message}")


class Node(NamedTuple):
    """One node of a syntax tree.

    `kind` is "number", "name", "call", "group", "negate" or "chain". A chain holds operands of one
    precedence level, applied from the left, so that a long sum makes a flat tree.
    """

    kind: str
    position: int
    text: str = ""
    children: tuple[Node, ...] = ()
    operators: tuple[str, ...] = ()


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(source: Source) -> Node:
    """The syntax tree of one expression."""
    return _Parser(source).whole()


class _Parser:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.tokens = [
            _Token(kind, "^" if match[kind] == "**" else match[kind], match.start(kind))
            for match in _TOKEN.finditer(source.text.rstrip())
            if (kind := match.lastgroup)
        ]
        self.tokens.append(_Token("end", "", len(source.text.rstrip())))
        self.cursor = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.cursor]

    def take(self) -> _Token:
        self.cursor += 1
        return self.tokens[self.cursor - 1]

    def expect(self, text: str) -> None:
        if self.next.text.lower() != text:
            raise self.unexpected(repr(text))
        self.take()

    def unexpected(self, wanted: str) -> DDEStabError:
        token = self.next
        found = "the end of the expression" if token.kind == "end" else repr(token.text)
        hint = ""
        if token.kind in ("name", "number") or token.text == "(":
            hint = " (a product needs its '*')"
        return self.source.error(f"syntax error: expected {wanted} but found {found}{hint}", token.position)

    def whole(self) -> Node:
        tree = self.chain(0)
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return tree

    def chain(self, level: int) -> Node:
        operands = [self.operand(level)]
        operators = []
        while self.next.text in _LEVELS[level]:
            operators.append(self.take().text)
            operands.append(self.operand(level))
        if not operators:
            return operands[0]
        node = Node("chain", operands[0].position, "", tuple(operands), tuple(operators))
        self.warn_of_surprises(node, level)
        return node

    def operand(self, level: int) -> Node:
        position, negative = self.next.position, False
        while level > 0 and self.next.text in ("-", "+"):
            negative ^= self.take().text == "-"
        node = self.atom() if level == _TIGHTEST else self.chain(level + 1)
        return Node("negate", position, "", (node,)) if negative else node

    def warn_of_surprises(self, node: Node, level: int) -> None:
        if node.operators.count("^") > 1:
            self.warn(node, "a chained power groups from the left, as in XPPAUT: a^b^c is (a^b)^c")
        bare = [child.children[0] if child.kind == "negate" else child for child in node.children]
        if level < _TIGHTEST and any(set(child.operators) & set(COMPARISONS) for child in bare):
            self.warn(node, "a comparison binds tighter than * and +, as in XPPAUT: 2*3>4 is 2*(3>4)")

    def warn(self, node: Node, message: str) -> None:
        text = f"{self.source.place(node.position)}: {message}; add parentheses to say what you mean"
        warnings.warn(text, ModelWarning, stacklevel=2)

    def atom(self) -> Node:
        token = self.next
        if token.text == "(":
            return Node("group", token.position, "", self.bracketed())
        if token.kind not in ("number", "name"):
            raise self.unexpected("a number, a name or '('")
        self.take()
        if token.kind == "name" and self.next.text == "'":
            message = f"{token.text}' on the right-hand side makes a neutral equation, which is not supported"
            raise self.source.error(message, token.position, UnsupportedError)
        if token.kind == "number" or self.next.text != "(":
            return Node(token.kind, token.position, token.text)
        if token.text.lower() == "if":
            return self.conditional(token)
        return Node("call", token.position, token.text, self.bracketed(several=True))

    def conditional(self, token: _Token) -> Node:
        parts = self.bracketed()
        for keyword in ("then", "else"):
            self.expect(keyword)
            parts += self.bracketed()
        return Node("call", token.position, "if", parts)

    def bracketed(self, several: bool = False) -> tuple[Node, ...]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            message = f"parentheses nest deeper than the limit of {MAX_NESTING}; name a part of the expression"
            raise self.source.error(message, self.next.position, LimitError)
        self.expect("(")
        items = [self.chain(0)]
        while several and self.next.text == ",":
            self.take()
            items.append(self.chain(0))
        self.expect(")")
        self.depth -= 1
        return tuple(items)
