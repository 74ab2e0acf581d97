"""Arrange keys in a column beside the panels, or in rows below them. Lengths are in points."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from scanner.plots.legends.key_boxes import LONGEST_BAR, SHORTEST_BAR, Box, Shaper, draw_bar, legend_of, ramp_of
from scanner.plots.legends.keys import Bar, Key, Listing, Ramp
from scanner.plots.text.ruler import Ruler, em

_GAP = 0.7  # between keys, in the figure's type
_NARROWEST_BAR = 11  # that is still shared with others in a row
_WIDEST_ENTRY = 16  # beside the panels
NOTHING = Box(width=0, height=0, place=lambda x, y: None)


class Sides(NamedTuple):
    right: list[Key]
    below: list[Key]


def sides_to_try(keys: Sequence[Key], legend: str) -> Iterator[Sides]:
    """Yield the ways to place the keys, the most usual first."""
    usual = [key for key in keys if not isinstance(key, Listing) or key.group]
    bars: list[Key] = [key for key in keys if isinstance(key, Bar)]
    choices = {"auto": (usual, bars, [], keys), "right": (keys,), "below": ([],), "none": ([],)}[legend]
    for right in dict.fromkeys(map(tuple, choices)):
        yield Sides(right=list(right), below=[key for key in keys if key not in right and legend != "none"])


def _row(boxes: Sequence[Box]) -> Box:
    def place(x: float, y: float) -> None:
        for box in boxes:
            box.place(x, y)
            x += box.width + 2 * _GAP * em()

    width = sum(box.width for box in boxes) + 2 * _GAP * em() * (len(boxes) - 1)
    return Box(width=width, height=max(box.height for box in boxes), place=place)


def _stack(boxes: Sequence[Box], centred: bool) -> Box:
    width = max(box.width for box in boxes)

    def place(x: float, y: float) -> None:
        for box in boxes:
            box.place(x + centred * (width - box.width) / 2, y)
            y -= box.height + _GAP * em()

    return Box(width=width, height=sum(box.height for box in boxes) + _GAP * em() * (len(boxes) - 1), place=place)


def in_column(shaper: Shaper, keys: Sequence[Key], height: float) -> Box | None:
    """Stack the keys within `height`, or return None if they do not fit.

    Legends get as many columns as they need, and bars share the rest.
    """
    if not keys:
        return NOTHING
    bars = sum(isinstance(key, Bar) for key in keys)
    for columns in (1, 2, 3, 4):
        boxes: dict[Key, Box] = {key: shaper.ramp(key) for key in keys if isinstance(key, Ramp)}
        boxes |= {key: shaper.listing(key, columns, _WIDEST_ENTRY * em()) for key in keys if isinstance(key, Listing)}
        left = height - sum(box.height for box in boxes.values()) - _GAP * em() * (len(keys) - 1)
        if left >= bars * SHORTEST_BAR * em():
            room = min(left / max(bars, 1), LONGEST_BAR * em())
            return _stack([shaper.bar(key, room, True) if isinstance(key, Bar) else boxes[key] for key in keys], False)
    # With too little height for one column, each key gets a column of its own.
    alone = [in_column(shaper, [key], height) for key in keys] if len(keys) > 1 else [None]
    return _row([box for box in alone if box]) if all(alone) else None


def in_rows(shaper: Shaper, keys: Sequence[Key], width: float) -> Box:
    """Fill rows from the left. A bar takes what the keys before it have left of a row, if that is enough."""
    rows: list[list[Box]] = []
    for index, key in enumerate(keys):
        free = width - _row(rows[-1]).width - 2 * _GAP * em() if rows else 0
        if isinstance(key, Bar):
            room = free if free >= _NARROWEST_BAR * em() else width
            bars = sum(isinstance(other, Bar) for other in keys[index:])
            count = max(min(bars, int(room / (_NARROWEST_BAR + 2 * _GAP) / em())), 1)
            box = shaper.bar(key, min((room - 2 * _GAP * em() * (count - 1)) / count, LONGEST_BAR * em()) - 1e-6, False)
        elif isinstance(key, Ramp):
            box = shaper.ramp(key)
        else:
            box = _listing_in_row(shaper, key, keys[index + 1 :], rows[-1] if rows else [], free, width)
        if box.width <= free:
            rows[-1].append(box)
        else:
            rows.append([box])
    return _stack([_row(row) for row in rows], centred=True) if rows else NOTHING


def _listing_in_row(
    shaper: Shaper, key: Listing, later: Sequence[Key], row: list[Box], free: float, width: float
) -> Box:
    """Shape a legend for a row of keys.

    It leaves room for the ramp that belongs to it, and joins a row that it would make no higher.
    """
    if later and isinstance(later[0], Ramp):
        width -= shaper.ramp(later[0]).width + 2 * _GAP * em()
    elif row and (narrow := shaper.wide_listing(key, free)).width <= free and narrow.height <= _row(row).height:
        return narrow
    return shaper.wide_listing(key, width)


def beside_axes(axes: Sequence[Axes], keys: Sequence[Key], legend: str, ruler: Ruler) -> None:
    """Hang the keys on a caller's axes, whose layout is the caller's own."""
    sides, last = next(sides_to_try(keys, legend)), axes[-1]
    labels = ruler.in_points(last.xaxis.get_tightbbox(ruler.renderer) or last.bbox)
    under_labels = min(labels.y0 - ruler.box(last).y0, 0) - _GAP * em()
    drop = ScaledTranslation(0, under_labels / 72, last.figure.dpi_scale_trans)
    for key in (*sides.right, *sides.below):
        right = key in sides.right
        if isinstance(key, Bar):
            place: dict[str, Any] = {"pad": 0.1 if last.name == "3d" else 0.03} if right else {"location": "bottom"}
            draw_bar(last.figure, key, key.ticks(6), ax=list(axes) if axes[1:] else last, **place)
        elif isinstance(key, Ramp):
            ramp = ramp_of(key, "lower left", bbox_to_anchor=(1.03, 0), bbox_transform=last.transAxes)
            last.add_artist(ramp).set_clip_on(False)
        elif right:
            _hang(last, legend_of(last, key, 1, bbox_to_anchor=(1.03, 1)))
        else:
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": last.transAxes + drop}
            _hang(last, legend_of(last, key, 3, **place))


def _hang(ax: Axes, legend: Legend) -> None:
    if earlier := ax.get_legend():
        ax.add_artist(earlier).set_clip_on(False)
    ax.legend_ = legend
