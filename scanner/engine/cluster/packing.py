"""Pack a job for a cluster's workers. Libraries go by their names, and the user's own modules go whole."""

import json
import pickle
import sys
import sysconfig
from collections.abc import Collection, Mapping
from importlib.metadata import distribution, packages_distributions
from pathlib import Path
from types import ModuleType

import cloudpickle

from scanner.errors import InputError
from scanner.job.job import Job

_OURS = ("scanner", "scanner_kernels")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def _is_editable(name: str) -> bool:
    origin = json.loads(distribution(name).read_text("direct_url.json") or "{}")
    return bool(origin.get("dir_info", {}).get("editable"))


def _is_library(package: str, file: Path, job: Job, installed: Mapping[str, list[str]]) -> bool:
    """Tell whether a package was installed, wherever it lies. One beside the job only shares a library's name."""
    if package in _OURS or _LIBRARY_FOLDERS.intersection(file.parts):
        return True
    if file.is_relative_to(sysconfig.get_path("stdlib")):
        return True
    if any(file.parent == path.parent for path in job.files):
        return False
    return not all(map(_is_editable, installed.get(package, [])))


def _modules_to_send(job: Job, missing: Collection[str]) -> list[ModuleType]:
    """Return the loaded modules of the user's own packages, and of those that are `missing` on the workers."""
    sources = {}
    for name, module in list(sys.modules.items()):
        path = getattr(module, "__dict__", {}).get("__file__") or ""
        if path.endswith(".py") and name == module.__name__:
            sources[name] = Path(path)
    packages = {name.partition(".")[0]: file for name, file in sorted(sources.items(), reverse=True)}
    installed = packages_distributions()
    sent = {name for name, file in packages.items() if name in missing or not _is_library(name, file, job, installed)}
    return [sys.modules[name] for name in sources if name.partition(".")[0] in sent]


def packed_job(job: Job, missing: Collection[str] = ()) -> bytes:
    """Pickle the job, with the code of the user's own modules: workers may lack their files, or hold older ones."""
    registered = cloudpickle.list_registry_pickle_by_value()
    by_value = [module for module in _modules_to_send(job, missing) if module.__name__ not in registered]
    try:
        for module in by_value:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(job)
    except (TypeError, pickle.PicklingError) as error:
        fix = f"Install {', '.join(missing)} for them" if missing else "Let it use only numbers and functions"
        raise InputError(f"the map cannot be sent to the workers: {error}. {fix}.") from None
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)
