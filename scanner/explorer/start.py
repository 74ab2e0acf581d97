"""Start the explorer."""

import logging
import secrets
import socket
import webbrowser
from contextlib import closing
from pathlib import Path
from types import FrameType
from typing import Any

import xarray as xr

from scanner.cube.format import TAKEN_NAMES
from scanner.cube.reader import load
from scanner.cube.summary import measures_of
from scanner.engine.devices.discovery import cpu_hardware, gpus_for
from scanner.engine.following.systems import kernels_of
from scanner.errors import InputError
from scanner.explorer.sources import Live, Stored
from scanner.job.job import Job
from scanner.job.reading.from_cube import is_cube, needs_code, typed_tables
from scanner.job.reading.overrides import Settings
from scanner.job.reading.reader import read_job, stored_job
from scanner.plots.data.stored import job_tables

try:
    import uvicorn

    from scanner.explorer.server import make_app
except ImportError:
    raise InputError(
        'the explorer needs FastAPI and uvicorn: install map-scanner with the extra "[explore]".'
    ) from None


def _why_only_viewed(cube: xr.Dataset) -> str | None:
    if needs_code(cube.attrs):
        return "this cube's map is Python code, which is never run from a cube. Start again with --job JOB"
    if taken := TAKEN_NAMES.intersection([*job_tables(cube).get("axes", ()), *measures_of(cube)]):
        return f"this cube uses the name of the field '{min(taken)}'. Rename that in its job, and start with --job JOB"
    return None


def open_source(target: str, job: str | Job | None, settings: Settings | None, device: str) -> Live | Stored:
    path = Path(target).expanduser()
    if isinstance(job, str) and not is_cube(path):
        raise InputError("--job goes with a cube. To explore a job, name it alone.")
    cube = load(path) if is_cube(path) else None
    source: Live | Stored
    if cube is not None and not job and (reason := _why_only_viewed(cube)):
        if settings:
            raise InputError(f"--set needs a new scan, but {reason} to scan it again.")
        source = Stored(cube, reason)
    else:
        read = read_job(job or target, settings) if job or cube is None else stored_job(typed_tables(cube), settings)
        source = Live(read, device)
        gpus_for(device)  # mistakes show here, not on the page
        cpu_hardware("auto", kernels_of(source.job), 1)
    if len(source.sides) < 2:
        raise InputError("a plane needs two things to vary, and this has fewer. `scanner plot` draws one axis.")
    return source


class _Server(uvicorn.Server):
    def __init__(self, app: Any) -> None:
        super().__init__(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1))
        self.planes = app.state.planes

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """End the scan first. A request that cannot be ended, as for curves, is dropped, which is no error now."""
        self.planes.close()
        logging.getLogger("uvicorn.error").disabled = True
        super().handle_exit(sig, frame)


def serve(source: Live | Stored, port: int, browser: bool) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on port {port} ({error}). Leave --port out to get a free one.") from None
    # asyncio sets this only on its own sockets. Without it, an answer's body waits 40 ms for its heading's receipt.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    token = secrets.token_urlsafe(24)
    app, address = make_app(source, token), f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}"
    print(address, flush=True)
    if browser:
        webbrowser.open(address)
    with listener, closing(app.state.planes):
        _Server(app).run([listener])
