"""Write the period on each region that has room for it."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from scanner.plots import colours
from scanner.plots.data.view import View
from scanner.plots.kinds.classes import period_classes
from scanner.plots.kinds.heatmaps import edges
from scanner.plots.text.ruler import Ruler, em

_GRID = 1.5  # points between the places that are tried
_SIZES = (0.9, 0.65)  # of the font; the smaller is for narrow regions
_DIGIT, _HEIGHT = 0.62, 0.8  # of a label's size
_COVERED = 0.93  # the share of a label's box that must have its period; specks in a region do not matter
_APART = 2.5  # labels' heights between two of them
_BETWEEN = 16  # points that are tried on each segment of a curve
_MOST = 60
_TIE = 1e-6  # of equal depths the last wins, where a sort would choose differently on each processor


def _on_page(ax: Axes, view: View, codes: np.ndarray, ruler: Ruler) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the codes on an even grid over the axes, and its places in data. What is drawn on top is no region."""
    box = ax.get_window_extent()
    to_data = ax.transData.inverted()
    scale = _GRID * ax.figure.dpi / 72
    across, up = (np.arange(low + scale / 2, high, scale) for low, high in (box.intervalx, box.intervaly))
    places = [
        to_data.transform(np.column_stack([across, 0 * across + box.y0]))[:, 0],
        to_data.transform(np.column_stack([0 * up + box.x0, up]))[:, 1],
    ]
    borders = [edges(view.coordinates(axis), view.scale(axis)) for axis in view.axes]
    grid = np.pad(codes, 1)[np.ix_(*map(np.searchsorted, borders, places))]
    for line in (line for line in ax.lines if line.get_marker() != "None"):
        for x, y in ax.transData.transform(line.get_xydata()):
            grid[np.ix_(np.abs(across - x) < 4 * scale, np.abs(up - y) < 4 * scale)] = 0
    for line in (line for line in ax.lines if line.get_marker() == "None"):
        points = ax.transData.transform(line.get_path().interpolated(_BETWEEN).vertices)
        i, j = ((points[np.isfinite(points).all(axis=1)] - box.p0) // scale).astype(int).T
        inside = (i >= 0) & (i < len(across)) & (j >= 0) & (j < len(up))
        grid[i[inside], j[inside]] = 0
    for box in (text.get_window_extent(ruler.renderer).padded(2 * scale) for text in ax.texts):
        grid[np.ix_((across > box.x0) & (across < box.x1), (up > box.y0) & (up < box.y1))] = 0
    return grid, places


def _roomy(grid: np.ndarray, period: int) -> Iterator[tuple[float, int, int, float]]:
    """Yield for each region its depth, the place farthest from its edge, and the size of a label that fits there."""
    from scipy import ndimage

    region = grid == period
    done = np.zeros(grid.shape, bool)
    patches = ndimage.label(region)[0]
    for size in (share * em() for share in _SIZES):
        box = [int(np.ceil(size * share / _GRID)) for share in (_DIGIT * len(str(period)), _HEIGHT)]
        fits = (ndimage.uniform_filter(region.astype(float), box, mode="constant") >= _COVERED) & region & ~done
        if not fits.any():
            continue
        depth = ndimage.distance_transform_edt(np.pad(fits, 1))[1:-1, 1:-1]
        depth += _TIE * np.arange(depth.size).reshape(depth.shape) / depth.size
        for i, j in ndimage.maximum_position(depth, patches, np.unique(patches[fits])):
            done |= patches == patches[i, j]
            yield depth[i, j] + size, i, j, size


def write_periods(ax: Axes, view: View, ruler: Ruler) -> None:
    """Write its period on each region that has room. The axes must have their final size."""
    classes = period_classes(view)
    grid, (x, y) = _on_page(ax, view, classes.codes, ruler)
    written: list[tuple[int, int, int]] = []
    periods, counts = np.unique(grid[grid > 0], return_counts=True)
    least = _DIGIT * _HEIGHT * (_SIZES[-1] * em() / _GRID) ** 2 * _COVERED
    found = [(*place, int(period)) for period in periods[counts >= least] for place in _roomy(grid, period)]
    inside, taken = ruler.box(ax).padded(2), [ruler.box(text) for text in ax.texts]
    for _, i, j, size, period in sorted(found, reverse=True):
        if len(written) == _MOST:
            break
        if any(p == period and max(abs(i - a), abs(j - b)) <= em() / _GRID * _APART for a, b, p in written):
            continue
        ink = "white" if colours.is_dark(classes.colour(period)) else "black"
        label = ax.text(x[i], y[j], str(period), ha="center", va="center_baseline", fontsize=size, color=ink)
        box = ruler.box(label).padded(1)
        if box.count_overlaps(taken) or not (inside.contains(*box.p0) and inside.contains(*box.p1)):
            label.remove()
        else:
            written.append((i, j, period))
            taken.append(box)
