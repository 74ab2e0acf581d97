"""Write the coefficients of a normal form in the letters of a paper."""

import cmath
import re
from collections.abc import Collection, Mapping

from scanner.findings.record import plain
from scanner.formula.names import symbol
from scanner.typesetting.wording import complex_text, real_text

_PARTS = {"re": "Re ", "im": "Im "}
_PRODUCTS = {"be": ("b", "e")}


def _letter(name: str, taken: Collection[str]) -> str:
    """Return a coefficient's symbol, with a prime if the map has a name of that spelling."""
    number, name = re.fullmatch(r"([0-9]*)(.*)", name).groups()  # type: ignore[union-attr]
    return number + symbol(name) + ("′" if symbol(name) in map(symbol, taken) else "")


def _operand(key: str, taken: Collection[str]) -> str:
    """Write a key such as `im_d1_squared`."""
    if key in _PRODUCTS:
        return f"({' '.join(_letter(name, taken) for name in _PRODUCTS[key])})"
    if key.endswith("_squared"):
        base = _operand(key.removesuffix("_squared"), taken)
        return f"({base})²" if " " in base else f"{base}²"
    part, _, name = key.rpartition("_")
    return _PARTS.get(part, "") + _letter(name, taken)


def coefficient_name(key: str, taken: Collection[str]) -> str:
    """Write a key such as `sign_d_plus_3c`. `taken` holds the map's own names."""
    if key.startswith("sign_"):
        inner = coefficient_name(key.removeprefix("sign_"), taken)
        return f"sign ({inner})" if "+" in inner else f"sign {inner}"
    if key == "re_C_over_lambda":
        return f"Re ({_letter('C', taken)}/{_letter('lambda', taken)})"
    return " + ".join("/".join(_operand(part, taken) for part in term.split("_over_")) for term in key.split("_plus_"))


def numbers_text(values: Mapping[str, complex], taken: Collection[str] = ()) -> str:
    texts = {}
    for key, value in values.items():
        if not isinstance(value, complex):
            texts[key] = real_text(plain(value), 6) or "undefined"
        elif cmath.isfinite(value):
            texts[key] = complex_text(plain(value), 6)
    return ", ".join(f"{coefficient_name(key, taken)} = {text}" for key, text in texts.items())
