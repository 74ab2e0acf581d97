"""Formulas set as mathematics, for LaTeX and for HTML."""

import html
import re
from collections.abc import Callable
from typing import NamedTuple

from scanner.models.expressions import parse
from scanner.models.names import GREEK, latex_name
from scanner.models.operations import COMPARISONS
from scanner.models.printing import as_ratio
from scanner.reports import latex_number

_TEST, _SUM, _SIGNED, _PRODUCT, _POWER, _ATOM = range(6)
_LONGEST_PART = 48  # letters in a fraction, a root or an exponent, none of which can break across lines


class Notation(NamedTuple):
    name: Callable[[str], str]
    number: Callable[[str], str]
    signs: dict[str, str]
    fraction: str  # these are templates
    power: str
    root: str
    function: str
    brackets: tuple[str, str]  # about what is low, and about what holds a fraction


class _Part(NamedTuple):
    text: str
    level: int
    length: float = 1
    tall: bool = False
    numeric: bool = False  # it starts with a digit


def _html_name(name: str) -> str:
    text = re.sub(r"\\([A-Za-z]+)", lambda match: GREEK.get(match[1], ""), latex_name(name))
    base, _, subscript = (re.sub("[{}]", "", part) for part in text.partition("_"))
    return f"<i>{html.escape(base)}</i>" + (
        f"<sub>{html.escape(subscript).replace('-', '−')}</sub>" if subscript else ""
    )


LATEX = Notation(
    name=latex_name,
    number=latex_number,
    signs={
        "<=": r" \le ",
        ">=": r" \ge ",
        "!=": r" \ne ",
        "==": " = ",
        "*": r"\,",
        "dot": r"\cdot ",
        "minus": "-",
        "/": r"/\allowbreak ",
    },
    fraction=r"\dfrac{{{}}}{{{}}}",
    power="{{{}}}^{{{}}}",
    root=r"\sqrt{{{}}}",
    function=r"\operatorname{{{}}}",
    brackets=("({})", r"\Bigl({}\Bigr)"),
)
HTML = Notation(
    name=_html_name,
    number=lambda text: re.sub(r"e\+?(-?)0*([0-9]+)", r"×10<sup>\1\2</sup>", text).replace("-", "−"),
    signs={
        "<=": " ≤ ",
        ">=": " ≥ ",
        "!=": " ≠ ",
        "==": " = ",
        "<": " &lt; ",
        ">": " &gt; ",
        "-": " − ",
        "*": "&hairsp;",
        "dot": "·",
        "minus": "−",
        "/": " / ",
    },
    fraction='<span class="fraction"><span>{}</span><span>{}</span></span>',
    power="{}<sup>{}</sup>",
    root='√<span class="root">{}</span>',
    function="{}",
    brackets=("({})", "<big>(</big>{}<big>)</big>"),
)


class _Setter:
    def __init__(self, notation: Notation, names: Callable[[str], str | None]) -> None:
        self.notation, self.names = notation, names

    def within(self, part: _Part, level: int) -> _Part:
        if part.level >= level:
            return part
        return _Part(self.notation.brackets[part.tall].format(part.text), _ATOM, part.length + 1, part.tall)

    def leaf(self, item: float | str) -> _Part:
        if isinstance(item, str):
            return _Part(self.names(item) or self.notation.name(item), _ATOM)
        if item < 0:
            return self.call("negate", [self.leaf(-item)])
        (ratio, with_pi), text = as_ratio(item), repr(item).removesuffix(".0")
        if not with_pi and (len(text) < 12 or ratio.denominator > 10**4):
            return _Part(self.notation.number(text), _PRODUCT if "e" in text else _ATOM, len(text) / 1.5, numeric=True)
        over = [self.leaf(float(ratio.numerator))] * (ratio.numerator > 1 or not with_pi) + [self.leaf("pi")] * with_pi
        top = self.call("*", over) if len(over) > 1 else over[0]
        return self.call("/", [top, self.leaf(float(ratio.denominator))]) if ratio.denominator > 1 else top

    def _joined(self, left: _Part, sign: str, right: _Part, level: int) -> _Part:
        text = left.text + self.notation.signs.get(sign, f" {sign} ") + right.text
        return _Part(
            text, level, left.length + right.length + 2 * (level < _PRODUCT), left.tall or right.tall, left.numeric
        )

    def _raised(self, base: _Part, power: _Part) -> _Part:
        base = self.within(base._replace(level=_SUM) if base.tall else base, _ATOM)
        template = (
            self.notation.power if base.length < _LONGEST_PART else self.notation.power.replace("{{{}}}", "{}", 1)
        )
        return _Part(
            template.format(base.text, power.text.replace("dfrac", "frac")),
            _POWER,
            base.length + power.length / 2,
            base.tall,
            base.numeric,
        )

    def _product(self, function: str, left: _Part, right: _Part) -> _Part:
        if function == "/" and max(left.length, right.length) <= _LONGEST_PART:
            return _Part(
                self.notation.fraction.format(left.text, right.text),
                _PRODUCT,
                max(left.length, right.length),
                True,
                True,
            )
        right = self.within(right, _POWER if function == "/" else _PRODUCT)
        sign = "/" if function == "/" else "dot" if right.numeric and not right.tall else "*"
        return self._joined(
            self.within(left, _SIGNED),
            sign,
            right,
            _SUM if function == "/" else _SIGNED if left.level == _SIGNED else _PRODUCT,
        )

    def call(self, function: str, parts: list[_Part]) -> _Part:
        first = parts[0]
        if function == "negate":
            inner = self.within(first, _PRODUCT)
            return inner._replace(text=self.notation.signs["minus"] + inner.text, level=_SIGNED, numeric=False)
        if function in ("+", "-", *COMPARISONS):
            level = _SUM if function in ("+", "-") else _TEST
            right = self.within(
                parts[1], _SUM if level == _TEST or (function == "+" and parts[1].level != _SIGNED) else _PRODUCT
            )
            return self._joined(self.within(first, _SUM), function, right, level)
        if function in ("*", "/"):
            return self._product(function, *parts)
        if function == "^":
            return self._raised(*parts)
        if function == "sqrt" and first.length <= _LONGEST_PART:
            return first._replace(text=self.notation.root.format(first.text), level=_POWER, numeric=False)
        if function == "exp" and first.length <= _LONGEST_PART / 3 and not first.tall:
            return self._raised(_Part(self.notation.function.format("e"), _ATOM), first)
        inside = _Part(
            ", ".join(part.text for part in parts),
            _TEST,
            sum(part.length for part in parts),
            any(part.tall for part in parts),
        )
        name, arguments = (
            {"log": "ln", "minimum": "min", "maximum": "max"}.get(function, function),
            self.within(inside, _ATOM),
        )
        return arguments._replace(
            text=self.notation.function.format(name) + arguments.text, level=_POWER, length=inside.length + 3
        )


def set_formula(text: str, notation: Notation, names: Callable[[str], str | None] = lambda _: None) -> str:
    """`text` is in the syntax of a job file. `names` may give a name another form."""
    setter = _Setter(notation, names)
    return parse(text).fold(setter.leaf, setter.call).text
