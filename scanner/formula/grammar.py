"""Parse a formula by precedence climbing. What has two readings is refused."""

import math
import re
from enum import IntEnum

from scanner import limits
from scanner.errors import InputError
from scanner.formula import doubts
from scanner.formula.cursor import CLOSING, Cursor, Operations, call
from scanner.formula.operations import COMPARISONS, ELEMENTARY, ENTRY, FUNCTIONS, Expression
from scanner.formula.products import OpenEnd, allow_unsigned_product, split_product, two_readings
from scanner.formula.references import reference, subscripted_table
from scanner.formula.tokens import Token


class Level(IntEnum):
    """An operator binds at one of these levels, from the loosest."""

    CHOICE = 0
    OR = 1
    AND = 2
    COMPARISON = 3
    MODULUS = 4
    SUM = 5
    PRODUCT = 6


_LEVELS = (
    {"if": Level.CHOICE, "or": Level.OR, "|": Level.OR, "and": Level.AND, "&": Level.AND, "mod": Level.MODULUS}
    | dict.fromkeys(COMPARISONS, Level.COMPARISON)
    | dict.fromkeys("+-", Level.SUM)
    | dict.fromkeys("*/%", Level.PRODUCT)
)


def _root(radicand: Operations, degree: Operations) -> Operations:
    """Return a root, which for an odd degree is real below zero too."""
    if degree == [3.0]:
        return call("cbrt", radicand)
    power = call("/", [1.0], list(degree))
    is_odd = call("==", call("mod", list(degree), [2.0]), [1.0])
    if is_odd == [0.0]:
        return call("^", radicand, power)
    odd = call("*", call("sign", list(radicand)), call("^", call("abs", list(radicand)), power))
    return odd if is_odd == [1.0] else call("where", is_odd, odd, call("^", radicand, power))


class Parser(Cursor):
    depth = 0
    open_end: OpenEnd | None = None

    def whole(self) -> Expression:
        operations = self.expression()
        self.expect("")
        return Expression(self.text, tuple(operations), tuple(self.delays))

    def expect(self, wanted: str) -> None:
        found = self.next
        if found.text == wanted:
            self.take()
        elif found.text == ",":
            raise InputError("a comma is out of place. Write decimals with a point, as in 0.5")
        elif found.text in ("!", "~", "else"):
            hint = " For n!, write gamma(n + 1)." if found.text == "!" else ""
            raise InputError(f"'{found.text}' is out of place.{hint}")
        else:
            raise InputError(f"a '{wanted}' is missing." if wanted else f"a '{found.text}' closes nothing.")

    def expression(self, floor: int = Level.CHOICE) -> Operations:
        first = self.position
        negated = self.next.text == "not" and self._begins_factor(self.peek(1))
        if negated:
            self.take()
        left = call("==", self.expression(Level.COMPARISON), [0.0]) if negated else self.signed()
        while (level := self._level()) is not None and level >= floor:
            left = self._joined(left, level, first)
            if len(left) > limits.OPERATIONS:
                raise InputError(
                    f"the expression needs more than {limits.OPERATIONS:,} operations, which is the limit."
                )
        return left

    @staticmethod
    def _begins_factor(token: Token) -> bool:
        return token.text in CLOSING or (token.kind in ("name", "number") and token.text != "else")

    def _level(self) -> Level | None:
        opens_modulus = self.next.text == "(" and self.peek(1).text == "mod"
        if opens_modulus and all(token.text != "," for token in self.bracket() or self.tokens):
            return Level.MODULUS
        if self.next.text in _LEVELS:
            return _LEVELS[self.next.text]
        return Level.PRODUCT if self._begins_factor(self.next) else None

    def _joined(self, left: Operations, level: Level, first: int) -> Operations:
        """Parse the operator after `left`, which began at the token `first`, and what it takes."""
        if level == Level.COMPARISON:
            return self._compared(left)
        if level == Level.MODULUS:
            return self._reduced(left)
        if self.next.text not in _LEVELS:
            allow_unsigned_product(self)
            if end := self.open_end:
                raise two_readings(end, self.signed())
            return call("*", left, self.signed())
        sign = self.take().text
        start = self.position
        right = self.signed() if level == Level.PRODUCT else self.expression(level + 1)
        if level == Level.CHOICE:
            self.expect("else")
            return call("where", right, left, self.expression())
        if level in (Level.AND, Level.OR):
            return call("*" if level == Level.AND else "maximum", self._test(left, sign), self._test(right, sign))
        if sign in "/%":
            self.open_end = OpenEnd(sign, list(right))
        if sign == "%":
            doubts.mind_remainder(self, first, start)
        return call(sign.replace("%", "mod"), left, right)

    def _compared(self, left: Operations) -> Operations:
        """Parse a comparison. A chain such as 0 < x < 1 means both."""
        links: list[Operations] = []
        while self.next.text in COMPARISONS:
            if len(links) == 2:
                raise InputError("more than two comparisons are chained. Join them instead: a < b and b < c")
            sign = self.take().text
            right = self.expression(Level.MODULUS)
            links.append(call(sign, list(left), right))
            left = right
        return call("*", *links) if len(links) > 1 else links[0]

    def _reduced(self, left: Operations) -> Operations:
        """Parse `mod 1` or `(mod 1)`, which takes the whole sum before it, as in papers."""
        if bracketed := self.take().text == "(":
            self.take()
        modulus = self.expression(Level.SUM if bracketed else Level.PRODUCT)
        if bracketed:
            self.expect(")")
        if (self._level() or 0) >= Level.MODULUS:
            raise InputError("it is not clear how far `mod` reaches here. Write mod(a, b).")
        return call("mod", left, modulus)

    def _test(self, operations: Operations, sign: str) -> Operations:
        """Require a comparison beside `and` and `or`, since languages differ in what those make of numbers."""
        if len(operations) == 1 and (operations[0] in self.scope.definitions or operations[0] in (0, 1)):
            return call("!=", operations, [0.0])
        if not Expression("", tuple(operations)).fold(
            lambda item: item in (0, 1),
            lambda function, parts: function in COMPARISONS or (function in ("*", "maximum") and all(parts)),
        ):
            hint = " Write abs(x) for an absolute value." if sign == "|" else ""
            raise InputError(f"'{sign}' joins comparisons, such as x > 0. Write a choice as where(test, a, b).{hint}")
        return operations

    def signed(self) -> Operations:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"the expression is nested more than {limits.EXPRESSION_DEPTH} deep, which is the limit.")
        if self.next.text in ("+", "-", "!", "~"):
            sign = self.take().text
            operand = self.signed()
            result = operand if sign == "+" else call("negate", operand) if sign == "-" else call("==", operand, [0.0])
        else:
            result = self.atom()
            self.open_end = None
            result = self._raised(result) if self.next.text == "^" else result
        self.depth -= 1
        return result

    def _raised(self, base: Operations) -> Operations:
        named = self.last.kind == "name" and base in (["e"], ["E"])
        name = self.last
        self.take()
        start, first = self.position, self.next
        power = self.signed()
        if base == [name.text] and name.text in ELEMENTARY and self._has_an_operand():  # as in sin²(x)
            doubts.mind_own_function(self, name)
        natural = base == [math.e] or (named and self.scope.is_free(str(base[0])))
        doubts.mind_exponent(self, start, natural)
        if named:
            doubts.mind_own_base(self, start - 2, power)
        bare = first.text not in CLOSING and "\\" not in self.text
        if first.text in ("+", "-") or (bare and (natural or self._runs_on(first))):
            self.open_end = OpenEnd("^", list(power))
        return call("exp", power) if natural else call("^", base, power)

    def _runs_on(self, exponent: Token) -> bool:
        """Tell whether an exponent touches the next factor, as in x^2y. A bracket after a number is a factor."""
        if self.printed or self.next.space or self.text[self.next.start : self.next.end] == "π":
            return False
        return not (exponent.kind == "number" and self.next.text in CLOSING)

    def atom(self) -> Operations:
        if self.next.kind == "name":
            split_product(self)
        token = self.take()
        if token.kind == "number":
            if not math.isfinite(value := float(token.text)):
                raise InputError("expected a finite, real number.")
            doubts.mind_raised_point(self, token)
            return [value]
        if token.text in CLOSING:
            return self._enclosed(token)[0]
        if token.kind != "name":
            hint = " Write abs(x) for an absolute value." if token.text == "|" else ""
            place = f"before {token.text!r}" if token.text else "at the end"
            raise InputError(f"a number or a name is missing {place}.{hint}")
        if token.text == "frac" and token.origin == "command":
            return call("/", self._group(), self._group())
        if (tables := self.scope.tables) is None and self.next.text == "[":
            return self._entry(token.text)
        if tables and (table := subscripted_table(self, token)):
            return self._entry(table)
        name = self._function_name(token)
        return self._function(name, token) if name else [reference(self, token)]

    def _entry(self, table: str) -> Operations:
        if self.next.text != "[":
            raise InputError(f"'{table}' is a table of values. Pick one as {table}[{self.scope.time or 't'}].")
        return call(ENTRY, [table], self._enclosed(self.take())[0])

    def _piecewise(self) -> Operations:
        """Parse Mathematica's Piecewise[{{a, test}, …}, otherwise], or SymPy's Piecewise((a, test), …, (b, True))."""
        opening = self.take()
        listed = self.next.text == self.peek(1).text == "{"
        self.position += listed
        pieces = [self._piece()]
        while self.next.text == "," and self.take():
            pieces.append(self._piece())
        if listed:
            self.expect("}")
            pieces.append((self.expression() if self.next.text == "," and self.take() else [0.0], [1.0]))
        self.expect(CLOSING[opening.text])
        last = next((i for i, (_, test) in enumerate(pieces) if test == [1.0]), None)
        if last is None:
            raise InputError("Piecewise needs a value where no test holds. End it with (value, True).")
        self.open_end = None
        result = pieces[last][0]
        for value, test in reversed(pieces[:last]):
            result = call("where", test, value, result)
        return result

    def _piece(self) -> tuple[Operations, Operations]:
        if (opening := self.take()).text not in CLOSING:
            raise InputError("write Piecewise[{{value, test}, {value, test}}, otherwise].")
        value = self.expression()
        self.expect(",")
        test: Operations = [1.0] if self.next.text == "True" and self.take() else self.expression()
        self.expect(CLOSING[opening.text])
        return value, test

    def _enclosed(self, opening: Token, several: bool = False) -> list[Operations]:
        parts = [self.expression()]
        while several and self.next.text == ",":
            self.take()
            parts.append(self.expression())
        self.expect(CLOSING[opening.text])
        self.open_end = None
        return parts

    def _group(self) -> Operations:
        if self.next.text != "{":
            raise InputError("write both parts of a \\frac, and the argument of a \\sqrt, in braces.")
        return self._enclosed(self.take())[0]

    def _function_name(self, token: Token) -> str | None:
        name, called = token.text, self.next.text in CLOSING
        if (based := f"{name}_{token.subscript}".rstrip("_")) in ("log_10", "log_2"):
            return based.replace("_", "") if called or token.origin == "command" else None
        if token.subscript:
            return None
        if name == "gamma" and token.origin in ("greek", "command"):
            return None
        if name in ELEMENTARY and token.origin in ("command", "library"):
            return name
        if name in ELEMENTARY and self._has_an_operand():  # as in sin x
            if self.scope.knows(name):
                doubts.mind_own_function(self, token)
            return name
        if not called or name.lower() not in FUNCTIONS:
            return None
        if self.scope.knows(name) and token.origin not in ("library", "command"):
            if not self.next.space and name in FUNCTIONS:
                doubts.mind_own_function(self, token)
            return None
        return name.lower()

    def _has_an_operand(self) -> bool:
        """Tell whether a factor comes next, with no sign before it."""
        return self._begins_factor(self.next) and self.next.text not in _LEVELS

    def _function(self, name: str, token: Token) -> Operations:
        if token.origin == "command" and name == "sqrt" and self.next.text == "[":
            (degree,) = self._enclosed(self.take())
            return _root(self._group(), degree)
        if token.origin == "command" and self.next.text == "^":  # as in sin²x
            self.take()
            power = self.atom()
            if power not in ([2.0], [3.0], [4.0]):
                raise InputError(f"write the power after the argument, as in {name}(x)^2, and an inverse by its name.")
            return call("^", self._function(name, token), power)
        if name == "piecewise":
            return self._piecewise()
        function, count = FUNCTIONS[name]
        is_bracketed = self.next.text in CLOSING
        arguments = self._enclosed(self.take(), True) if is_bracketed else [self._bare_argument(name, token)]
        comma = len(arguments) != count and re.search(r"(?<![\w.])[0-9]+,[0-9]", self.text)
        if len(arguments) != count and not (name in ("min", "max") and len(arguments) > 2 and not comma):
            hint = " Write decimals with a point, and a space after each comma." if comma else ""
            plural = "s" if count > 1 else ""
            raise InputError(f"{name} takes {count} argument{plural}, and got {len(arguments)}.{hint}")
        return call(function, *arguments)

    def _bare_argument(self, name: str, token: Token) -> Operations:
        if token.origin != "command" or self.next.kind not in ("name", "number"):
            raise InputError(f"'{name}' is a function. Write {name}(…).")
        argument = self.signed()
        is_function = self.next.text in ELEMENTARY and not self.scope.knows(self.next.text)
        another = is_function or self.next.text in _LEVELS
        if self.next.text == "/" or (self._begins_factor(self.next) and not another):
            raise InputError(f"it is not clear where the argument of {name} ends. Put it in brackets.")
        return argument
