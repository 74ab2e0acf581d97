"""Draw planes of classes, such as periods, regimes and basins."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from scanner.cube.format import Regime
from scanner.job.figures.spec import FigureSpec
from scanner.plots import colours
from scanner.plots.data.stored import curve_periods
from scanner.plots.data.view import Room, View
from scanner.plots.kinds.heatmaps import LegendEntry, as_bytes, paint
from scanner.plots.legends.keys import Listing, Ramp, announce, patch

_FEWEST = 3  # classes that a legend lists, however little room it has
_OTHERS = -1000  # the code of the classes that it has no room for


class Classes(NamedTuple):
    codes: np.ndarray
    entries: Mapping[int, LegendEntry]  # in the legend's order
    rare: Mapping[int, Any] = {}  # the colours of periods that the legend does not list


def regime_entries() -> dict[int, LegendEntry]:
    """Return the legend's entries for the regimes, under negative codes and with pending last."""
    return {
        -1 - regime: (colours.REGIMES[regime], regime.name.lower()) for regime in (*list(Regime)[1:], Regime.PENDING)
    }


def regime_classes(view: View) -> Classes:
    return Classes(-1 - view.regimes().astype(int), regime_entries())


def _commonest(panels: Sequence[np.ndarray], most: int, first: Sequence[int] = ()) -> list[int]:
    """Return as many of the positive ones as a legend has room for, but always those that come `first`."""
    present, index = np.unique(np.concatenate([codes.ravel() for codes in panels]), return_inverse=True)
    counts = np.bincount(index, np.concatenate([np.full(codes.size, 1 / codes.size) for codes in panels]))  # by area
    ranked = [int(code) for code in present[np.argsort(-counts, kind="stable")] if code > 0 and code not in first]
    room = min(max(most - (present < 0).sum(), _FEWEST), len(colours.CLASSES))
    return sorted([*first, *ranked[: max(room - len(first), _FEWEST - 1)]])


def _period_codes(view: View) -> np.ndarray:
    regimes = view.regimes().astype(int)
    return np.where(np.isin(regimes, (Regime.FIXED, Regime.PERIODIC)), view.field("period"), -1 - regimes)


def _period_palette(views: Sequence[View], traced: Sequence[int], room: Room) -> Classes:
    """Choose the colours of the periods. The `traced` periods have curves, which need a colour of their own."""
    panels = list(map(_period_codes, views))
    codes = np.unique(np.concatenate(list(map(np.unique, panels))))
    listed = colours.of_periods(_commonest(panels, room.entries - 1, traced))
    others = [int(code) for code in codes if code > 0 and code not in listed]
    rare = (
        dict(zip(others, colours.RARE_PERIODS(colours.rare_scale(others)(np.array(others))), strict=True))
        if others
        else {}
    )
    entries = {period: (colour, str(period)) for period, colour in listed.items()} | regime_entries()
    return Classes(codes, entries, rare)


def period_palette(view: View) -> Classes:
    """Return the colours of the periods throughout the figure, with the codes that occur in it."""
    if not (company := view.company):
        return _period_palette([view], (), Room())

    def for_all() -> Classes:
        planes = [panel for panel in company.panels if len(panel.view.axes) == 2]
        traced = [curve_periods(view.cube, spec) for spec, view in planes if spec.curves]
        views = [view for spec, view in planes if spec.kind == "period"] or [view for _, view in planes]
        return _period_palette(views, sorted({p for own in traced if len(own) > 1 for p in own}), company.room)

    return company.once(period_palette, for_all)


def period_classes(view: View) -> Classes:
    return period_palette(view)._replace(codes=_period_codes(view))


def _shared(each: Sequence[Classes], room: Room) -> tuple[Classes, dict[str, int]]:
    """Return a palette in which a name has one code and one colour in all panels, and the code of each name."""
    named = [(code, *one.entries[code]) for one in each for code in np.unique(one.codes).tolist() if code > 0]
    entries, codes = dict[int, LegendEntry](), dict[str, int]()
    for _, colour, name in sorted(named, key=lambda entry: entry[0]):
        if name not in codes:
            taken = [to_hex(own) for own, _ in entries.values()]
            free = (own for own in map(colours.of_class, range(len(taken) + 1)) if to_hex(own) not in taken)
            codes[name] = len(codes) + 1
            entries[codes[name]] = next(free, colour) if to_hex(colour) in taken else colour, name
    shown = np.concatenate([_recoded(one, codes).ravel() for one in each])
    if len(np.unique(shown)) > room.entries:
        entries = {code: entries[code] for code in _commonest([shown], room.entries - 1)}
        entries[_OTHERS] = colours.RARE_PERIODS(0.5), "others"
        codes = {name: code if code in entries else _OTHERS for name, code in codes.items()}
    rest = {code: entry for one in each for code, entry in one.entries.items() if code <= 0}
    zero = {code: entry for code, entry in rest.items() if not code}
    return Classes(np.array([*codes.values(), *np.unique(shown[shown <= 0])]), zero | entries | rest), codes


def _recoded(classes: Classes, codes: Mapping[str, int]) -> np.ndarray:
    present, index = np.unique(classes.codes, return_inverse=True)
    return np.array([codes[classes.entries[code][1]] if code > 0 else code for code in present])[index]


def _pixels(codes: np.ndarray, palette: Classes) -> np.ndarray:
    present, index = np.unique(codes, return_inverse=True)
    inks = np.array(
        [as_bytes(palette.rare[code] if code in palette.rare else palette.entries[code][0]) for code in present]
    )
    return inks[index.reshape(codes.shape)]


def _listed(palette: Classes) -> list[LegendEntry]:
    present = set(np.unique(palette.codes).tolist())
    return [entry for code, entry in palette.entries.items() if code in present]


def class_pixels(classes: Classes) -> tuple[np.ndarray, list[LegendEntry]]:
    """Return the pixels and the legend of a plane by itself."""
    palette, codes = (classes, None) if classes.rare else _shared([classes], Room())
    return _pixels(classes.codes if codes is None else _recoded(classes, codes), palette), _listed(palette)


def _show(ax: Axes, view: View, codes: np.ndarray, palette: Classes, group: str, title: str) -> None:
    paint(ax, view, _pixels(codes, palette))
    announce(Listing(handles=tuple(patch(*entry) for entry in _listed(palette)), group=group, title=title))
    if palette.rare:
        announce(Ramp(periods=tuple(palette.rare)))


def shared_classes(view: View, spec: FigureSpec, classify: Callable[[View], Classes]) -> tuple[np.ndarray, Classes]:
    """Return a panel's codes in the palette of all those of its kind. The classes with no room in it are one."""
    palette, codes = view.jointly(spec, lambda views: _shared(list(map(classify, views)), view.room))
    return _recoded(classify(view), codes), palette


def draw_classes(ax: Axes, view: View, spec: FigureSpec, classify: Callable[[View], Classes], title: str = "") -> None:
    _show(ax, view, *shared_classes(view, spec, classify), spec.kind, title)


def draw_periods(ax: Axes, view: View, spec: FigureSpec) -> None:
    _show(ax, view, _period_codes(view), period_palette(view), spec.kind, "period")
