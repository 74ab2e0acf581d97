"""What a job can ask to be drawn."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from scanner import limits
from scanner.errors import InputError, blame, shorten, suggest
from scanner.job.periods import Periods, read_periods
from scanner.job.tables import Count, Name, Number, Table, Word, validate
from scanner.models.definition import require_known
from scanner.models.expressions import parse

FORMATS = ("png", "pdf", "svg", "eps", "tif", "tiff")
_PAGE = {"name", "size", "font", "font_size", "format", "dpi", "fixed"}
COMMON_KEYS = _PAGE | {"kind", "title", "xlim", "ylim", "xlabel", "ylabel", "at"}
_NUMERIC = {"range", "project", "colormap", "curves", "periods"}
_SIGNAL = {"state", "expression"}


class Kind(NamedTuple):
    keys: set[str]  # that it takes beside the common ones
    axes: tuple[int, ...]  # the numbers of axes over which it can be drawn
    needs: tuple[str, ...] = ()  # beside the fields that every cube has


KINDS = {
    **dict.fromkeys(("lyapunov", "dimension", "rotation", "error"), Kind(_NUMERIC, (1, 2))),
    **dict.fromkeys(("mean", "min", "max", "range"), Kind(_NUMERIC | {"state"}, (1, 2))),
    **dict.fromkeys(("period", "regime", "survival"), Kind({"curves", "periods"}, (1, 2))),
    "basin": Kind(set(), (1, 2), ("attractor",)),
    "attractors": Kind({"curves", "periods"}, (1, 2), ("attractor_count",)),
    "share": Kind(_NUMERIC | {"regime"}, (1, 2), ("regime_share",)),
    "surface": Kind({"range", "colormap"}, (2,)),
    "spectrum": Kind({"range", "curves", "periods"}, (1,)),
    "diagram": Kind({"state", "expression", "curves", "periods"}, (1,), ("samples",)),
    "stack": Kind({"state"}, (2,), ("samples",)),
    "portraits": Kind({"states", "columns"}, (1,), ("many samples",)),
    "portrait": Kind({"states"}, (0,), ("many samples",)),
    **dict.fromkeys(("series", "power"), Kind(_SIGNAL, (0,), ("trace",))),
    "recurrence": Kind(_SIGNAL | {"radius"}, (0,), ("trace",)),
    "convergence": Kind(set(), (0,), ("trace",)),
    "cobweb": Kind(set(), (0,), ("trace", "graph")),
    "gains": Kind(set(), (0,), ("control",)),
    "control-series": Kind(_SIGNAL, (0,), ("control",)),
    "control-portrait": Kind({"states"}, (0,), ("control",)),
    "expressions": Kind({"expressions", "variable"}, (0,)),
    "panels": Kind({"panels", "columns"}, (0,)),
}

Interval = tuple[Number, Number]
Inches = Annotated[Number, Field(ge=1, le=40)]


class FigureSpec(Table):
    kind: Annotated[str, Word] = "panels"
    name: str | None = Field(None, pattern=r"^\w[\w.-]{0,80}$")
    title: str | None = Field(None, max_length=500)
    xlabel: str | None = Field(None, max_length=200)
    ylabel: str | None = Field(None, max_length=200)
    fixed: bool = False  # state the values that are held fixed
    state: Name | None = None
    states: tuple[Name, ...] | None = Field(None, min_length=2, max_length=3)
    regime: Annotated[
        Literal["fixed", "periodic", "quasiperiodic", "chaotic", "hyperchaotic", "diverged", "undecided"], Word
    ] = "chaotic"
    expression: str | None = None
    expressions: dict[str, str] = {}
    variable: Name = "x"
    at: dict[Name, Number] = {}
    project: Annotated[Literal["min", "max", "mean"] | None, Word] = None
    curves: bool = False
    periods: Annotated[tuple[int, ...] | str, BeforeValidator(read_periods)] | None = None  # whose curves are drawn
    radius: Number | None = Field(None, gt=0)
    range: Interval | None = None
    xlim: Interval | None = None
    ylim: Interval | None = None
    colormap: str | None = None
    panels: tuple[Any, ...] = Field((), max_length=64)
    columns: Count | None = Field(None, ge=1, le=16)
    size: tuple[Inches, Inches] | None = None
    font: str | None = None
    font_size: Number = Field(10, ge=4, le=40)
    format: Annotated[Literal["png", "pdf", "svg", "eps", "tif", "tiff"], Word] = "png"
    dpi: Count = Field(200, ge=30, le=1200)

    @property
    def in_space(self) -> bool:
        return self.kind in ("stack", "surface") or (self.kind.startswith("portrait") and len(self.states or ()) == 3)

    def parts(self) -> tuple["FigureSpec", ...]:
        """Its panels, or itself."""
        labels = {key: text for key in ("xlabel", "ylabel") if (text := getattr(self, key)) is not None}
        changes = [
            {"at": self.at | panel.at} | {k: v for k, v in labels.items() if getattr(panel, k) is None}
            for panel in self.panels
        ]
        return tuple(panel.model_copy(update=own) for panel, own in zip(self.panels, changes, strict=True)) or (self,)


def check_pixels(width: float, height: float, dpi: int) -> None:
    """The size is in inches. A vector format has pixels too, for its heatmaps."""
    if width * height * dpi**2 > limits.PIXELS:
        raise InputError(
            f"the figure would have {width * dpi:,.0f} × {height * dpi:,.0f} pixels, and the limit is "
            f"{limits.PIXELS:,} in all. Lower its size or its dpi."
        )


def read_figure(entries: Any, *entry: str, whole: bool = True) -> FigureSpec:
    spec = validate(FigureSpec, entries, *entry)
    if spec.kind not in KINDS:
        with blame(*entry, "kind"):
            raise InputError(f"there is no kind of figure '{shorten(spec.kind)}'. {suggest(spec.kind, KINDS)}")
    for key in sorted(spec.model_fields_set - COMMON_KEYS - KINDS[spec.kind].keys):
        with blame(*entry, key):
            users = ", ".join(name for name, kind in KINDS.items() if key in kind.keys)
            raise InputError(f"it has no meaning for the kind '{spec.kind}'. It applies to: {users}.")
    for key in ("range", "xlim", "ylim"):
        if (ends := getattr(spec, key)) and ends[0] >= ends[1]:
            with blame(*entry, key):
                raise InputError("give the lower end first.")
    with blame(*(entry or ("figure",))):
        if not whole and (spec.kind in ("panels", "portraits") or spec.model_fields_set & _PAGE):
            raise InputError("a panel needs a `kind` that fills one panel. Size, font and format belong to the figure.")
        if spec.size:
            check_pixels(*spec.size, spec.dpi)
        if spec.kind == "panels" and (not spec.panels or spec.xlim or spec.ylim):
            raise InputError('give it a kind, such as kind = "lyapunov", or a list of `panels` with their own limits.')
        if spec.kind == "expressions" and not (spec.expressions and spec.xlim):
            raise InputError('it needs `xlim` and `expressions`, as in expressions = { growth = "r*x*(1 - x)" }.')
        if len(spec.states or ()) == 3 and not spec.in_space:
            raise InputError("only a portrait of an orbit takes three states.")
        if spec.state and spec.expression:
            raise InputError("give a state or an expression, not both.")
        for text in filter(None, (spec.expression, *spec.expressions.values())):
            parse(text)
    if spec.periods:
        spec = spec.model_copy(update={"curves": True})
    panels = tuple(read_figure(panel, *entry, "panels", whole=False) for panel in spec.panels)
    return spec.model_copy(update={"panels": panels}) if panels else spec


def read_figures(entries: Any) -> tuple[FigureSpec, ...]:
    listed = [entries] if isinstance(entries, Mapping) else entries
    if not isinstance(listed, list | tuple):
        raise InputError("start each figure with the line [[figure]].", ("figure",))
    return tuple(read_figure(figure, "figure", str(index)) for index, figure in enumerate(listed, 1))


def check_figure(spec: FigureSpec, states: Sequence[str], axes: Sequence[str], tables: Collection[str]) -> None:
    """What can be known before a scan. `tables` names those that the job has."""
    for part in spec.parts():
        kind = KINDS[part.kind]
        for name in filter(None, (part.state, *(part.states or ()))):
            require_known(name, states, "a state")
        for name in part.at:
            if name not in axes:
                raise InputError(f"there is no axis '{name}'. {suggest(name, axes)}")
        if len(axes) - len(part.at) < min(kind.axes):
            raise InputError(f"a '{part.kind}' figure needs {min(kind.axes)} or more axes to be drawn along.")
        for need, table in (("control", "control"), ("attractor_count", "starts"), ("regime_share", "starts")):
            if need in kind.needs and table not in tables:
                raise InputError(f"a '{part.kind}' figure needs a [{table}] table in the job.")
        if part.kind == "basin" and not set(axes) & set(states):
            raise InputError("a 'basin' figure needs an axis that is an initial value.")
        if part.kind == "cobweb" and len(states) > 1:
            raise InputError("a cobweb is for maps of one state. Use the kind 'portrait'.")


def needs(specs: Iterable[FigureSpec]) -> set[str]:
    parts = [part for spec in specs for part in spec.parts()]
    return {need for part in parts for need in (*KINDS[part.kind].needs, *["analysis"] * part.curves)}


def with_curves(spec: FigureSpec, periods: Periods | None = None) -> FigureSpec:
    if spec.panels:
        return spec.model_copy(update={"panels": tuple(with_curves(panel, periods) for panel in spec.panels)})
    changes = {"curves": True} | ({"periods": periods} if periods else {})
    return spec.model_copy(update=changes) if "curves" in KINDS[spec.kind].keys else spec


def orbit_overview(states: Sequence[str]) -> FigureSpec:
    second = {"kind": "series", "state": states[1]} if len(states) > 1 else {"kind": "cobweb"}
    others = [{"kind": kind} for kind in ("portrait", "power", "recurrence", "convergence")]
    return read_figure({"panels": [{"kind": "series"}, second, *others], "columns": 2, "fixed": True})
