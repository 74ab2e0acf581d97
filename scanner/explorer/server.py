"""Run the explorer's web server. It answers only this machine, and only a caller that has the token."""

import secrets
import threading
import traceback
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from concurrent.futures import CancelledError
from pathlib import Path

import xarray as xr
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from scanner.cube.format import Regime
from scanner.errors import InputError
from scanner.explorer import pictures
from scanner.explorer.requests import LineRequest, OrbitRequest, PlaneRequest, TextRequest, Viewport
from scanner.explorer.sources import PREVIEW, Live, Stored
from scanner.findings import Findings
from scanner.formula.expressions import number
from scanner.formula.names import symbol
from scanner.job.periods import read_periods

LARGEST_REQUEST = 65_536  # bytes
_PAGE = Path(__file__).with_name("page")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Planes:
    """This runs one scan at a time. Asking for another view drops the work on the last."""

    def __init__(self, source: Live | Stored) -> None:
        self.source, self.cancel = source, threading.Event()
        self.window: Viewport | None = None
        self.kept: OrderedDict[tuple[str, int, bool], xr.Dataset] = OrderedDict()
        self.choosing, self.scanning = threading.Lock(), threading.Lock()
        self.closed = False

    def close(self) -> None:
        """Drop the work on the present view, and take no more."""
        self.closed = True
        self.cancel.set()

    def __call__(self, window: Viewport, across: int, line: bool = False) -> xr.Dataset:
        key = window.model_dump_json(), across, line
        with self.choosing:
            if window != self.window:
                self.cancel.set()
                self.window, self.cancel = window, threading.Event()
            cancel, cube = self.cancel, self.kept.get(key)
        if cube is not None:
            return cube
        with self.scanning:
            if cancel.is_set() or self.closed:
                raise CancelledError
            if key not in self.kept:
                self.kept[key] = (self.source.line if line else self.source.plane)(window, across, cancel)
            if len(self.kept) > 12:
                self.kept.popitem(last=False)
            return self.kept[key]


class _LeftError(Exception):
    """This stands in place of CancelledError, which the server's own threads would take as meant for them."""


def _unless_left(planes: Planes, window: Viewport, across: int, line: bool) -> xr.Dataset:
    try:
        return planes(window, across, line)
    except CancelledError:
        raise _LeftError from None


def _refusal(status: int, message: str) -> Response:
    return JSONResponse({"error": message}, status)


def _guard(request: Request, token: str) -> Response | None:
    # Another name for this address would let a foreign page reach us through DNS rebinding.
    if request.headers.get("host", "").partition(":")[0].lower() not in ("127.0.0.1", "localhost"):
        return _refusal(403, "The explorer answers only as 127.0.0.1 or localhost.")
    if not secrets.compare_digest(request.query_params.get("token", "").encode(), token.encode()):
        return _refusal(403, "Open the whole address that `scanner explore` printed, with its token.")
    length = request.headers.get("content-length", "0")
    if (
        "transfer-encoding" in request.headers
        or len(length) > 9
        or not length.isdecimal()
        or int(length) > LARGEST_REQUEST
    ):
        return _refusal(413, "The request is too large.")
    return None


def make_app(source: Live | Stored, token: str) -> FastAPI:
    app, planes = FastAPI(openapi_url=None), Planes(source)
    app.state.planes = planes

    @app.middleware("http")
    async def guarded(request: Request, onward: Callable[[Request], Awaitable[Response]]) -> Response:
        try:
            response = _guard(request, token) or await onward(request)
        except InputError as error:
            response = _refusal(400, str(error))
        except Exception as error:
            traceback.print_exc()
            response = _refusal(500, f"Something went wrong ({type(error).__name__}). The terminal has the details.")
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(RequestValidationError)
    def invalid(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return _refusal(400, f"{' '.join(map(str, first['loc'][1:]))}: {first['msg']}.")

    def serve_file(route: str, name: str, kind: str) -> None:
        text = (_PAGE / name).read_text(encoding="utf-8").replace("{{token}}", token)
        app.get(route)(lambda: Response(text, media_type=kind))

    serve_file("/", "index.html", "text/html")
    serve_file("/style.css", "style.css", "text/css")
    for script in ("charts.js", "view.js", "plane.js", "orbit.js", "controls.js", "explorer.js"):
        serve_file(f"/{script}", script, "text/javascript")

    _add_routes(app, source, planes)
    return app


def _setup(source: Live | Stored) -> Findings:
    if len(source.sides) < 2:
        raise InputError("the explorer needs two things to vary, such as a parameter and an initial value.")
    return {
        "title": source.title,
        "rescans": source.rescans,
        "values": source.values,
        "sides": [side.model_dump() for side in source.sides.values()],
        "symbols": {name: symbol(name) for name in source.values},
        "regimes": [regime.name.lower() for regime in Regime],
        "levels": [PREVIEW, 128, 256, 512] if source.rescans else [512],
        **source.details(),
    }


def _add_routes(app: FastAPI, source: Live | Stored, planes: Planes) -> None:
    @app.exception_handler(_LeftError)
    def left(_: Request, error: _LeftError) -> Response:
        return _refusal(409, "This view was left for another.")

    @app.get("/api/setup")
    def setup() -> Findings:
        return _setup(source)

    @app.post("/api/equations")
    def equations(request: TextRequest) -> Findings:
        return _setup(source.edited(request.text))

    @app.post("/api/number")
    def read_number(request: TextRequest) -> Findings:
        return {"value": number(request.text)}

    @app.post("/api/plane")
    def plane(request: PlaneRequest) -> Response:
        window = request.window.model_copy(update={"survival": request.field == "survival"})
        cube = _unless_left(planes, window, request.across, False)
        if request.field == "basin" and "attractor" not in cube:
            raise InputError("basins need an initial value as an axis.")
        if request.field in ("sync", "transverse") and "sync_error" not in cube:
            raise InputError("synchrony needs a network.")
        return JSONResponse(pictures.plane_picture(cube, request.field))

    @app.post("/api/line")
    def line(request: LineRequest) -> Response:
        return JSONResponse(
            pictures.line_picture(_unless_left(planes, request.window, request.across, True), request.state)
        )

    @app.post("/api/orbit")
    def orbit(request: OrbitRequest) -> Findings:
        return pictures.orbit_picture(source.cell(request.window, request.x, request.y), request.state)

    @app.post("/api/curves")
    def curves(window: Viewport, periods: str = "1") -> Findings:
        return pictures.curve_picture(source.analysis(window, read_periods(periods)), window.x.name, window.y.name)

    @app.post("/api/job")
    def job(window: Viewport, line: bool = False) -> Findings:
        return {"text": source.job_text(window, line)}
