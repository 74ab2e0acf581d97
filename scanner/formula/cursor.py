"""Keep the place in a formula's tokens, and the delays that have been found on the way."""

import math

from scanner.errors import InputError, shorten
from scanner.formula.latex import mind_backslashes
from scanner.formula.operations import Call, Expression, Operation
from scanner.formula.scope import Scope
from scanner.formula.tokens import Token, tokenize, with_round_subscripts

CLOSING = {"(": ")", "[": "]", "{": "}"}
Operations = list[Operation]


def call(function: str, *operands: Operations) -> Operations:
    """Return the operations that apply `function`, which extend the first operand. Numbers alone give a number."""
    if any(len(operand) > 1 or not isinstance(operand[0], float) for operand in operands):
        first, *others = operands
        first += [*(item for operand in others for item in operand), Call(function, len(operands))]
        return first
    numbers = [operand[0] for operand in operands]
    value = float(Expression("", (*numbers, Call(function, len(operands)))).evaluate({}))
    if not math.isfinite(value):
        raise InputError(f"'{function}' of {' and '.join(f'{item:g}' for item in numbers)} is not a finite number.")
    return [value]


class Cursor:
    def __init__(self, text: str, scope: Scope) -> None:
        self.text, self.scope = text, scope
        self.position = 0
        self.delays: list[tuple[str, int]] = []
        mind_backslashes(text, scope)
        self.tokens = [self._with_lowered_index(token) for token in with_round_subscripts(tokenize(text), scope.knows)]
        # If the formula is written as papers print it, its factors need neither a sign nor a space between them.
        self.printed = "^{" in text or "\\" in text or any(map(self._is_indexed, self.tokens))

    def _with_lowered_index(self, token: Token) -> Token:
        """Read xₙ as x_n, unless xn is a name of its own."""
        typed = self.text[token.start : token.end]
        if token.kind != "name" or token.subscript or self.scope.knows(token.text) or not set(typed) & set("ₙₜₖ"):
            return token
        spelled = tokenize(typed.translate({ord("ₙ"): "_n", ord("ₜ"): "_t", ord("ₖ"): "_k"}))[0].text
        return token._replace(text=spelled) if self.scope.is_free(token.text) else token

    def _is_indexed(self, token: Token) -> bool:
        if token.kind != "name" or "_" not in token.text or self.scope.knows(token.text):
            return bool(token.subscript)
        return bool(token.subscript) or any(map(self.scope.unindexed, [token.text, *self.scope.factors(token.text)]))

    @property
    def next(self) -> Token:
        return self.peek(0)

    @property
    def last(self) -> Token:
        return self.tokens[self.position - 1]

    def peek(self, ahead: int) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.next
        self.position += 1
        return token

    def bracket(self) -> list[Token]:
        """Return the tokens from the next one, which opens a bracket, to the one that closes it."""
        depth = 0
        for count, token in enumerate(self.tokens[self.position : self.position + 200], 1):
            depth += (token.text in CLOSING) - (token.text in CLOSING.values())
            if not depth:
                return self.tokens[self.position : self.position + count]
        return []

    def typed(self, tokens: list[Token]) -> str:
        return shorten(self.text[tokens[0].start : tokens[-1].end]) if tokens else "(…)"
