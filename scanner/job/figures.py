"""What a job can ask to be drawn."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from scanner.errors import InputError, blame, shorten, suggest
from scanner.job.tables import Count, Name, Number, Table, Word, validate
from scanner.models.definition import require_known

FORMATS = ("png", "pdf", "svg")
_PAGE = {"name", "size", "font", "font_size", "format", "dpi"}
_PANEL = {"kind", "title", "xlim", "ylim", "at"}
_NUMERIC = {"range", "project", "colormap"}
# Each kind, and the keys that it takes beside those above.
KINDS: dict[str, set[str]] = {
    "lyapunov": _NUMERIC,
    "period": set(),
    "regime": set(),
    "dimension": _NUMERIC,
    "rotation": _NUMERIC,
    "error": _NUMERIC,
    "mean": _NUMERIC | {"state"},
    "min": _NUMERIC | {"state"},
    "max": _NUMERIC | {"state"},
    "range": _NUMERIC | {"state"},
}

Interval = tuple[Number, Number]
Inches = Annotated[Number, Field(ge=1, le=40)]


class FigureSpec(Table):
    kind: Annotated[str, Word]
    name: str | None = Field(None, pattern=r"^\w[\w.-]{0,80}$")
    title: str | None = Field(None, max_length=500)
    state: Name | None = None
    at: dict[Name, Number] = {}
    project: Annotated[Literal["min", "max", "mean"] | None, Word] = None
    range: Interval | None = None
    xlim: Interval | None = None
    ylim: Interval | None = None
    colormap: str | None = None
    size: tuple[Inches, Inches] | None = None
    font: str | None = None
    font_size: Number = Field(10, ge=4, le=40)
    format: Annotated[Literal["png", "pdf", "svg"], Word] = "png"
    dpi: Count = Field(200, ge=30, le=1200)


def read_figure(entries: Any, *entry: str) -> FigureSpec:
    spec = validate(FigureSpec, entries, *entry)
    if spec.kind not in KINDS:
        with blame(*entry, "kind"):
            raise InputError(f"there is no kind of figure '{shorten(spec.kind)}'. {suggest(spec.kind, KINDS)}")
    for key in spec.given().keys() - _PAGE - _PANEL - KINDS[spec.kind]:
        with blame(*entry, key):
            users = ", ".join(kind for kind, keys in KINDS.items() if key in keys)
            raise InputError(f"it has no meaning for the kind '{spec.kind}'. It applies to: {users}.")
    for key in ("range", "xlim", "ylim"):
        if (ends := getattr(spec, key)) and ends[0] >= ends[1]:
            with blame(*entry, key):
                raise InputError("give the lower end first.")
    return spec


def read_figures(entries: Any) -> tuple[FigureSpec, ...]:
    listed = [entries] if isinstance(entries, Mapping) else entries
    if not isinstance(listed, list | tuple):
        raise InputError("start each figure with the line [[figure]].", ("figure",))
    return tuple(read_figure(figure, "figure", str(index)) for index, figure in enumerate(listed, 1))


def check_names(spec: FigureSpec, states: Sequence[str]) -> None:
    if spec.state is not None:
        require_known(spec.state, states, "a state")
