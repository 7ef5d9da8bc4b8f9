"""A formula's tokens as R's parser would read them (?Syntax). Names become symbols, so none is ever run."""

from collections.abc import Callable, Sequence

from zipbridge.files.r_objects.stream import Node
from zipbridge.formula.parse import Part, Token, Variable, as_printed
from zipbridge.r.objects.nodes import call, node, symbol

_BINARY = {"|": 1, "&": 2, **dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), 4), "+": 5, "-": 5, "*": 6, "/": 6}
_BINARY |= {"%in%": 7, ":": 8, "^": 10}
_UNARY = {"!": 3, "+": 9, "-": 9}
_END = Token("end", "")

# Given a column or a function's call, its tokens, and the function around it, returns what stands in its place.
Rewrite = Callable[[Node, tuple[Token, ...], str | None], Node]


def as_deparsed(token: Token) -> str:
    """As R prints the token in a variable's name. R's own C() is another function."""
    if token.kind == "text":
        return '"' + token.value.replace('"', '\\"') + '"'
    return "factor" if token == ("function", "C") else as_printed(token)


def expression(variable: Variable, rewrite: Rewrite | None = None) -> Node:
    return _Parser(variable.tokens, rewrite).operation()


def side(part: Part) -> Node:
    """One side of the bar."""
    tokens: list[Token] = []
    for piece in part.written:
        if isinstance(piece, Variable):
            tokens += piece.tokens
        else:
            tokens.append(Token("number" if piece[0].isdigit() else "operator", piece))
    return _Parser(tokens, None).operation()


class _Parser:
    def __init__(self, tokens: Sequence[Token], rewrite: Rewrite | None) -> None:
        self.tokens, self.place, self.rewrite = (*tokens, _END), 0, rewrite
        self.within: list[str | None] = [None]

    def take(self) -> Token:
        self.place += 1
        return self.tokens[self.place - 1]

    def operation(self, least: int = 0) -> Node:
        left = self.operand()
        while (ahead := self.tokens[self.place]).kind == "operator" and _BINARY.get(ahead.value, -1) >= least:
            sign = self.take().value
            left = call(symbol(sign), left, self.operation(_BINARY[sign] + (sign != "^")))  # ^ groups to the right
        return left

    def operand(self) -> Node:
        start, token = self.place, self.take()
        if token == ("operator", "("):
            inner = self.operation()
            self.take()
            return call("(", inner)
        if token.kind == "operator":
            return call(token.value, self.operation(_UNARY[token.value]))
        if token.kind == "text":
            return node(token.value)
        if token.kind in ("number", "constant"):
            return node(float(token.value) if token.kind == "number" else token.value == "TRUE")
        found = symbol(token.value) if token.kind == "column" else self.called(as_deparsed(token))
        return self.rewrite(found, self.tokens[start : self.place], self.within[-1]) if self.rewrite else found

    def called(self, name: str) -> Node:
        found = call(name)
        self.within.append(name)
        while self.take() != ("operator", ")"):
            keyword = None
            if self.tokens[self.place].kind == "keyword":
                keyword, _ = self.take().value, self.take()
            if self.tokens[self.place] != ("operator", ")"):
                found.value.append((keyword, self.operation()))
        self.within.pop()
        return found
