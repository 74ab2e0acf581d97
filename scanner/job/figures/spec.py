"""Define what a job can ask to be drawn."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from scanner import limits
from scanner.errors import InputError, blame, shorten, suggest
from scanner.formula.expressions import number, parse
from scanner.job.figures.marks import Mark, read_mark
from scanner.job.figures.sizes import check_pixels, read_size
from scanner.job.tables.fields import RANGE
from scanner.job.tables.noise import REPLICATE
from scanner.job.tables.periods import Periods, read_periods
from scanner.job.traits import Traits
from scanner.keys import Integer, JobTable, Name, Number, Word, fixed_key, integer, validate, word
from scanner.models.definition import require_known

FORMATS = ("png", "pdf", "svg", "eps", "tif", "tiff", "gif")
PAGE_KEYS = {"name", "size", "font", "font_size", "format", "dpi", "fixed"}
COMMON_KEYS = PAGE_KEYS | {
    "kind",
    "title",
    "xlim",
    "ylim",
    "xlabel",
    "ylabel",
    "at",
    "legend",
    "facet",
    "cube",
    "marks",
    "columns",
}
OF_ANY_START = ("period", "regime", "lyapunov", "shares", "sync")  # the kinds that can show one of the seeded starts
_NUMERIC = {"range", "project", "colormap", "curves", "periods", "statistic"}
_MOST_SERIES = 8  # states in one, each with a colour of its own
_INHERITED = ("xlabel", "ylabel", "facet", "cube")
_SERIES_AT_REST = 4  # panels
_SIGNAL = {"state", "expression"}
_OF_A_NODE = ("diagram", "stack", "orbits", "portraits", "portrait", "series", "power", "recurrence")


class Kind(NamedTuple):
    keys: set[str]  # that it takes beside the common ones
    axes: tuple[int, ...]  # the numbers of axes over which it can be drawn
    needs: tuple[str, ...] = ()  # beside the fields that a job can list


KINDS = {
    "lyapunov": Kind(_NUMERIC | {"exponent"}, (1, 2)),
    **dict.fromkeys(("dimension", "rotation", "error"), Kind(_NUMERIC, (1, 2))),
    **dict.fromkeys(("mean", "min", "max", "range"), Kind(_NUMERIC | {"state"}, (1, 2))),
    **dict.fromkeys(("period", "regime", "survival"), Kind({"curves", "periods"}, (1, 2))),
    "measure": Kind(_NUMERIC | {"measure", "within"}, (1, 2)),
    "sync": Kind(_NUMERIC, (1, 2)),
    "transverse": Kind(_NUMERIC, (1, 2)),
    "spacetime": Kind({"state", "range", "colormap"}, (0,), ("snapshots",)),
    "shares": Kind({"along"}, (1,)),
    "difference": Kind({"against"}, (1, 2)),
    "basin": Kind(set(), (1, 2), ("attractor",)),
    "attractors": Kind({"curves", "periods"}, (1, 2), ("attractor_count",)),
    "share": Kind(_NUMERIC | {"regime"}, (1, 2), ("regime_share",)),
    "surface": Kind({"range", "colormap"}, (2,)),
    "spectrum": Kind({"range", "curves", "periods"}, (1,)),
    "diagram": Kind({"state", "expression", "curves", "periods", "branches"}, (1,), ("samples",)),
    "branches": Kind({"state", "periods"}, (1,)),
    "stability": Kind({"target", "curves", "periods"}, (1, 2), ("stability",)),
    "stack": Kind({"state"}, (2,), ("samples",)),
    "orbits": Kind({"states"}, (1, 2), ("samples",)),
    "portraits": Kind({"states"}, (1,), ("many samples",)),
    "portrait": Kind({"states"}, (0,), ("many samples",)),
    "series": Kind(_SIGNAL | {"states"}, (0,), ("trace",)),
    "power": Kind(_SIGNAL, (0,), ("trace",)),
    "recurrence": Kind(_SIGNAL | {"radius"}, (0,), ("trace",)),
    "convergence": Kind(set(), (0,), ("trace",)),
    "cobweb": Kind(set(), (0,), ("trace", "graph")),
    "gains": Kind(set(), (0,), ("control",)),
    "control-series": Kind(_SIGNAL, (0,), ("control",)),
    "control-portrait": Kind({"states"}, (0,), ("control",)),
    "expressions": Kind({"expressions", "variable"}, (0,)),
    "panels": Kind({"panels"}, (0,)),
}
KINDS |= {name: KINDS[name]._replace(keys=KINDS[name].keys | {"node"}) for name in _OF_A_NODE}
# Of the fields that a job can list, those that each kind shows.
_SHOWN = {
    **{name: (name,) for name in ("lyapunov", "dimension", "rotation", "period", "spectrum", "transverse")},
    **{name: (f"state_{name}",) for name in ("mean", "min", "max")},
    **dict.fromkeys(("range", "survival"), RANGE),
    **dict.fromkeys(("surface", "convergence"), ("lyapunov",)),
    **dict.fromkeys(("portrait", "portraits"), ("period", "lyapunov")),
    "error": ("lyapunov_error",),
    "sync": ("sync_error", "transverse", *RANGE),
    "basin": ("period", "state_final"),
}
_SPELLINGS = {"sync-error": "sync", "synchrony": "sync", "space-time": "spacetime"}

Interval = tuple[Number, Number]
AxisValues = Annotated[
    float | tuple[float, ...], BeforeValidator(lambda x: tuple(map(number, x)) if np.ndim(x) else number(x))
]
File = Annotated[str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)]


def _node(value: Any) -> int | str:
    if word(value) == "mean":
        return "mean"
    if isinstance(value, str) and value.strip().isidentifier():
        raise InputError("give the node's number, from 0. The cube's `node_name` lists the names in that order.")
    if (node := integer(value)) < 0:
        raise InputError("the nodes count from 0.")
    return node


def _outcome(value: Any) -> Any:
    return "synchronised" if word(value) in ("synchronized", "synchronous", "synchrony", "sync") else word(value)


class FigureSpec(JobTable):
    kind: Annotated[str, Word] = Field("panels", description="What is drawn.")
    name: str | None = Field(None, pattern=r"^\w[\w.-]{0,80}$", description="A word for the file's name.")
    title: str | None = Field(None, max_length=500, description="The title. A pair of dollar signs holds mathematics.")
    xlabel: str | None = Field(None, max_length=200, description="The label of the horizontal axis.")
    ylabel: str | None = Field(None, max_length=200, description="The label of the vertical axis.")
    fixed: bool = Field(False, description="Whether to state the values that are held fixed.")
    state: Name | None = Field(None, description="The state to show. The default is the first.")
    states: tuple[Name, ...] | None = Field(
        None, min_length=1, max_length=_MOST_SERIES, description="The states of a portrait or a series."
    )
    regime: Annotated[
        Literal[
            "fixed",
            "periodic",
            "quasiperiodic",
            "chaotic",
            "hyperchaotic",
            "diverged",
            "undecided",
            "contracting",
            "synchronised",
        ],
        BeforeValidator(_outcome),
    ] = Field("chaotic", description="The regime whose share of the starts is shown, or synchrony.")
    measure: Name | None = Field(None, description="The measure to show. Its name may also stand as the `kind`.")
    statistic: Annotated[
        Literal["mean", "error", "std", "median", "min", "max", "chance", "chance-error", "censored"] | None, Word
    ] = Field(None, description="What is shown of the replicates. The last three are for a `first` measure's event.")
    within: Integer | None = Field(None, ge=0, description="The steps within which that event counts.")
    node: Annotated[int | str | None, BeforeValidator(_node)] = Field(
        None, description='The node of a network to show, from 0. The default is "mean", the mean over all.'
    )
    expression: str | None = Field(None, description="A formula to show in place of a state.")
    expressions: dict[str, str] = Field({}, description="The formulas to draw, by their labels.")
    variable: Name = Field("x", description="The name along the axis of those formulas.")
    at: dict[Name, AxisValues] = Field(
        {}, description="The value at which each axis is cut, or the values of the facet."
    )
    facet: Name | None = Field(None, description="An axis with a panel for each value.")
    along: Name | None = Field(None, description="The axis that the shares run along. The default is the last.")
    exponent: Integer = Field(1, ge=1, description="Which exponent is shown, from 1.")
    cube: File | None = Field(None, description="The file of another cube to take the panel from.")
    against: File | None = Field(None, description="The file of the cube to compare with.")
    marks: tuple[Annotated[Mark, BeforeValidator(read_mark)], ...] = Field(
        (), max_length=limits.MARKS, description="Points, boxes and curves of your own."
    )
    legend: Annotated[Literal["auto", "right", "below", "none"], Word] = Field(
        "auto", description="Where legends and colour bars go."
    )
    project: Annotated[Literal["min", "max", "mean"] | None, Word] = Field(
        None, description="How the axes that are not drawn are reduced."
    )
    curves: bool = Field(False, description="Whether to draw the bifurcation curves or thresholds.")
    branches: bool = Field(False, description="Whether to draw the fixed points over an orbit diagram.")
    target: dict[Name, Number] = Field(
        {}, description="Show the stability of the fixed point nearest to these values of states. 0 means absent."
    )
    periods: Annotated[tuple[int, ...] | str, BeforeValidator(read_periods)] | None = Field(
        None, description='The periods whose curves are drawn, such as "1-4" or "auto".'
    )
    radius: Number | None = Field(None, gt=0, description="The distance of a recurrence, as a share of the range.")
    range: Interval | None = Field(None, description="The ends of the colour scale.")
    xlim: Interval | None = Field(None, description="The ends of the horizontal axis.")
    ylim: Interval | None = Field(None, description="The ends of the vertical axis.")
    colormap: str | None = Field(None, description="One of matplotlib's colour maps.")
    panels: tuple[Any, ...] = Field(
        (), max_length=limits.PANELS, description="A table of keys for each panel, in place of a kind."
    )
    columns: Integer | None = Field(None, ge=1, le=16, description="The panels in a row.")
    size: Annotated[tuple[float, ...], BeforeValidator(read_size)] | None = Field(
        None, description='A width such as "85mm", or both sides, as in "85x60mm" or [6.4, 4.8] in inches.'
    )
    font: str | None = Field(None, description="The family of the font.")
    font_size: Number = Field(10, ge=4, le=40, description="The size of the font, in points.")
    format: Annotated[Literal["png", "pdf", "svg", "eps", "tif", "tiff", "gif"], Word] = Field(
        "png", description="The format of the file."
    )
    dpi: Integer = Field(200, ge=30, le=1200, description="The resolution, also of the heatmaps in a vector format.")

    @property
    def in_space(self) -> bool:
        return self.kind in ("stack", "surface") or (self.kind.startswith("portrait") and len(self.states or ()) == 3)

    @property
    def shows_branches(self) -> bool:
        return self.branches or self.kind == "branches"

    @property
    def is_analysed(self) -> bool:
        return self.curves or self.shows_branches

    def value_at(self, axis: str) -> float:
        values = np.ravel(self.at[axis])
        if len(values) != 1:
            raise InputError(f'give {axis} one value, or draw a panel for each with facet = "{axis}".')
        return float(values[0])

    def parts(self) -> tuple["FigureSpec", ...]:
        """Return its panels, each with what it takes from the whole figure, or else itself."""

        def inheriting(panel: FigureSpec) -> FigureSpec:
            unset = {key: getattr(self, key) for key in _INHERITED if getattr(panel, key) is None}
            marks = () if panel.in_space else self.marks + panel.marks
            return panel.model_copy(update={"at": self.at | panel.at, "marks": marks, **unset})

        return tuple(map(inheriting, self.panels)) or (self,)


def _with_measure(entries: Any) -> Any:
    """Take a kind that is none of ours for the name of a measure, which `check_kinds` looks for."""
    keys = {fixed_key(key): key for key in entries} if isinstance(entries, Mapping) else {}
    if "measure" in keys and "kind" not in keys:
        return {**entries, "kind": "measure"}
    kind = entries[keys["kind"]] if "kind" in keys else None
    if (
        not (isinstance(kind, str) and kind.strip().isidentifier())
        or word(kind) in KINDS | _SPELLINGS
        or "measure" in keys
    ):
        return entries
    return {**entries, keys["kind"]: "measure", "measure": kind}


def check_kinds(spec: FigureSpec, measures: Collection[str]) -> None:
    """Refuse a figure of a measure that is not among these."""
    for part in (part for part in spec.parts() if part.kind == "measure" and not part.cube):
        if part.measure is None and len(measures) != 1:
            raise InputError(f"name the measure to show. {suggest('', measures)}")
        if part.measure is not None and part.measure not in measures:
            known = [*KINDS, *measures]
            raise InputError(f"there is no kind of figure '{shorten(part.measure)}'. {suggest(part.measure, known)}")


def read_figure(entries: Any, *entry: str, whole: bool = True) -> FigureSpec:
    if isinstance(entries, Mapping) and isinstance(entries.get("state"), list | tuple):
        entries = {"states" if key == "state" else key: value for key, value in entries.items()}
    if isinstance(entries, Mapping) and isinstance(entries.get("marks"), Mapping):
        entries = {**entries, "marks": [entries["marks"]]}
    spec = validate(FigureSpec, _with_measure(entries), *entry)
    spec = spec.model_copy(update={"kind": _SPELLINGS[spec.kind]}) if spec.kind in _SPELLINGS else spec
    if spec.kind not in KINDS:
        with blame(*entry, "kind"):
            raise InputError(f"there is no kind of figure '{shorten(spec.kind)}'. {suggest(spec.kind, KINDS)}")
    for key in sorted(spec.model_fields_set - COMMON_KEYS - KINDS[spec.kind].keys):
        with blame(*entry, key):
            if (
                spec.kind == "measure"
                and key != "measure"
                and spec.measure
                and suggest(spec.measure, KINDS).startswith("Did")
            ):
                check_kinds(spec, ())
            users = ", ".join(name for name, kind in KINDS.items() if key in kind.keys)
            raise InputError(f"it has no meaning for the kind '{spec.kind}'. It applies to: {users}.")
    for key in ("range", "xlim", "ylim"):
        if (ends := getattr(spec, key)) and ends[0] >= ends[1]:
            with blame(*entry, key):
                raise InputError("give the lower end first.")
    with blame(*(entry or ("figure",))):
        if not whole and (spec.kind in ("panels", "portraits") or spec.model_fields_set & {*PAGE_KEYS, "columns"}):
            raise InputError("a panel needs a `kind` that fills one panel. Size, font and format belong to the figure.")
        if spec.size and spec.size[1:]:
            check_pixels(spec.size[0], spec.size[1], spec.dpi)
        if spec.kind == "difference" and not spec.against:
            raise InputError('it needs the other cube, as in against = "longer.h5".')
        if spec.marks and spec.in_space:
            raise InputError("a figure in space takes no marks.")
        if spec.kind == "panels" and (not spec.panels or spec.xlim or spec.ylim):
            raise InputError('give it a kind, such as kind = "lyapunov", or a list of `panels` with their own limits.')
        if spec.kind == "expressions" and not (spec.expressions and spec.xlim):
            raise InputError('it needs `xlim` and `expressions`, as in expressions = { growth = "r*x*(1 - x)" }.')
        if spec.states and spec.kind != "series" and len(spec.states) != 2 and not spec.in_space:
            raise InputError("a portrait takes two states, and only that of an orbit takes three states.")
        if sum(map(bool, (spec.state, spec.expression, spec.states))) > 1:
            raise InputError("give a state or an expression, not both.")
        if spec.branches and spec.expression:
            raise InputError("branches are drawn for a state, and not for an expression.")
        for text in filter(None, (spec.expression, *spec.expressions.values())):
            parse(text)
    if spec.periods and (spec.curves or "curves" not in spec.model_fields_set) and not spec.shows_branches:
        spec = spec.model_copy(update={"curves": True})
    panels = tuple(read_figure(panel, *entry, "panels", whole=False) for panel in spec.panels)
    return spec.model_copy(update={"panels": panels}) if panels else spec


def read_figures(entries: Any) -> tuple[FigureSpec, ...]:
    listed = [entries] if isinstance(entries, Mapping) else entries
    if not isinstance(listed, list | tuple):
        raise InputError("start each figure with the line [[figure]].", ("figure",))
    return tuple(read_figure(figure, "figure", str(index)) for index, figure in enumerate(listed, 1))


def _cut_axes(part: FigureSpec, axes: Sequence[str], has_starts: bool) -> set[str]:
    known = [*axes, *(["start"] if has_starts and part.kind in OF_ANY_START else [])]
    for name in filter(None, (*part.at, part.facet, part.along)):
        if name not in known:
            raise InputError(f"there is no axis '{name}'. {suggest(name, known)}")
    for name in part.at.keys() - {part.facet}:
        part.value_at(name)
    if "start" in (*part.at, part.facet) and part.exponent > 1:
        raise InputError("only the largest exponent is kept for each start.")
    return {axis for axis in axes if axis in (*part.at, part.facet)}


def check_figure(
    spec: FigureSpec, states: Sequence[str], axes: Sequence[str], tables: Collection[str], traits: Traits
) -> None:
    """Check what can be known before a scan. `tables` names those that the job has."""
    for part in (part for part in spec.parts() if not part.cube):
        kind = KINDS[part.kind]
        for name in filter(None, (part.state, *(part.states or ()), *part.target)):
            require_known(name, states, "a state")
        cut = _cut_axes(part, axes, "starts" in tables)
        if part.statistic and REPLICATE not in set(axes) - cut:
            raise InputError("a `statistic` is taken over the replicates. Scan with orbit.replicates, and pick none.")
        if len(axes) - len(cut) < min(kind.axes):
            raise InputError(f"a '{part.kind}' figure needs {min(kind.axes)} or more axes to be drawn along.")
        for need, table in (("control", "control"), ("attractor_count", "starts"), ("regime_share", "starts")):
            if need in kind.needs and table not in tables:
                raise InputError(f"a '{part.kind}' figure needs a [{table}] table in the job.")
        traits.require(part.kind)
        if (part.node is not None or part.regime == "synchronised") and not traits.allow("sync"):
            raise InputError(f"this '{part.kind}' figure needs a network, and the job has none.")
        if part.kind == "basin" and not set(axes) & set(states):
            raise InputError("a 'basin' figure needs an axis that is an initial value.")
        if part.kind == "cobweb" and len(states) > 1:
            raise InputError("a cobweb is for maps of one state. Use the kind 'portrait'.")


def fields_shown(part: FigureSpec) -> tuple[str, ...]:
    """Return those of a panel's fields that a cube lacks unless its job lists them."""
    return ("spectrum",) if part.exponent > 1 else _SHOWN.get(part.kind, ())


def needs(specs: Iterable[FigureSpec]) -> set[str]:
    parts = [part for spec in specs for part in spec.parts() if not part.cube]
    return {need for part in parts for need in (*KINDS[part.kind].needs, *(["analysis"] if part.is_analysed else []))}


def with_curves(spec: FigureSpec, periods: Periods | None = None) -> FigureSpec:
    if spec.panels:
        return spec.model_copy(update={"panels": tuple(with_curves(panel, periods) for panel in spec.panels)})
    changes = {"curves": True} | ({"periods": periods} if periods else {})
    return spec.model_copy(update=changes) if "curves" in KINDS[spec.kind].keys else spec


def orbit_overview(states: Sequence[str], settles: bool, is_network: bool = False) -> FigureSpec:
    """Return the default figure of one orbit.

    An orbit that settles on a fixed point has no spectrum or recurrences to show, so its series get their room.
    """
    if is_network:
        panels = [{"kind": kind} for kind in ("spacetime", "series", "portrait", "convergence")]
        return read_figure({"panels": panels, "columns": 2, "fixed": True})
    own = _SERIES_AT_REST if settles else 2
    groups = [*([state] for state in states[: own - 1]), states[own - 1 :][:_MOST_SERIES]]
    series = [
        {"kind": "series", **({"states": group} if group[1:] else {"state": group[0]})} for group in groups if group
    ]
    kinds = (
        (["cobweb"] if len(states) == 1 else [])
        + ["portrait"]
        + (["power", "recurrence"] if not settles else [])
        + ["convergence"]
    )
    return read_figure({"panels": [*series, *({"kind": kind} for kind in kinds)], "columns": 2, "fixed": True})
