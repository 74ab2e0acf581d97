"""Measure and wrap text, in points, without drawing it."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import Bbox

SLACK = 1.04  # other renderers and resolutions set the same text a little wider
_LONGEST_WORD = 24  # letters; a longer one is broken if it must be
# A word holds its formulas whole, and the two sides of an equals sign.
_WORD = {True: re.compile(r"(?:\\\$|\$[^$]*\$| = |\S)+"), False: re.compile(r"(?: = |\S)+")}


def em() -> float:
    """Return the size of the figure's type."""
    return float(mpl.rcParams["font.size"])


class Ruler:
    def __init__(self, figure: Figure) -> None:
        self.figure, self.renderer = figure, RendererAgg(1, 1, figure.dpi)
        self._unwrapped: dict[Text, str] = {}

    def in_points(self, box: Any) -> Bbox:
        return Bbox(box.get_points() * 72 / self.figure.dpi)

    def box(self, artist: Artist) -> Bbox:
        return self.in_points(artist.get_window_extent(self.renderer))

    def size(self, text: str, **style: Any) -> tuple[float, float]:
        """Return the width and the height of a text that is not turned."""
        box = self.box(Text(text=text, figure=self.figure, **style))
        return SLACK * box.width, box.height

    def wrapped(self, text: str, width: float, **style: Any) -> str:
        """Break a text that is already typeset at its spaces."""

        def fits(line: str) -> bool:
            return self.size(line, **style)[0] <= width

        lines = []
        for paragraph in text.split("\n"):
            words = [paragraph] if fits(paragraph) else _WORD[bool(style.get("parse_math"))].findall(paragraph)
            line = ""
            for word in (part for whole in words for part in ([whole] if fits(whole) else _parts(whole))):
                if line and not fits(f"{line} {word}"):
                    lines.append(line)
                    line = ""
                line = f"{line} {word}" if line else word
            lines.append(line)
        return "\n".join(lines)

    def unwrapped(self, label: Text) -> str:
        return self._unwrapped.setdefault(label, label.get_text())

    def wrap(self, label: Text, width: float, text: str | None = None) -> None:
        """Wrap a label anew from the text that it first had, or from `text`."""
        if text := text or self.unwrapped(label):
            style = {"fontproperties": label.get_fontproperties(), "parse_math": label.get_parse_math()}
            label.set_text(self.wrapped(text, width, **style))

    def crowded(self, labels: Sequence[Text], gap: float = 0) -> bool:
        """Tell whether any two of the labels are nearer than `gap`."""
        boxes = [self.box(label).padded(gap / 2) for label in labels if label.get_visible() and label.get_text()]
        return any(one.overlaps(other) for one, other in combinations(boxes, 2))


def _parts(word: str) -> list[str]:
    if "$" in word or len(word) <= _LONGEST_WORD:
        return [word]
    return [word[i : i + _LONGEST_WORD // 2] for i in range(0, len(word), _LONGEST_WORD // 2)]
