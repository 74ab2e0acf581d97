"""Give a map's file its own helper modules, read from their source as it is on the disk now.

They are in `sys.modules` only while one of them is being imported. So no other job sees them, and neither does the
program that runs the job.
"""

import builtins
import linecache
import os
import sys
import threading
import types
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import FileFinder, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any

from scanner.models.python.origins import is_users_module

_IMPORTING = threading.RLock()  # since the whole process shares `sys.modules` and `sys.path`


class _FreshLoader(SourceFileLoader):
    """This loader ignores cached bytecode, which Python trusts if the source has kept its size and its second."""

    built_ins: dict[str, Any]

    def get_code(self, fullname: str) -> types.CodeType:
        linecache.cache.pop(self.path, None)
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: types.ModuleType) -> None:
        vars(module)["__builtins__"] = self.built_ins
        super().exec_module(module)

    def __reduce__(self) -> tuple[Any, ...]:  # for a cluster's workers, which get the module's contents
        return SourceFileLoader, (self.name, self.path)


class OwnModules:
    """A helper lies in the file's folder, in the current one, or in one that the file puts on `sys.path`."""

    def __init__(self, folder: Path) -> None:
        self._added = [str(folder)]  # to `sys.path`
        self._modules: dict[str, types.ModuleType] = {}
        self._is_helper: dict[str, bool] = {}  # by the name of a package or of a lone module
        self._hidden: dict[str, types.ModuleType] = {}  # the program's modules of the same names
        self._usual_path: list[str] | None = None  # the program's, while an import is under way
        self._built_ins = vars(builtins) | {"__import__": self._import}

    def load(self, path: Path) -> types.ModuleType:
        """Run a file, and return it as a module."""
        module = types.ModuleType(f"scanner_user_{path.stem}")
        module.__file__ = str(path)
        self._is_helper[module.__name__] = True
        self._modules[module.__name__] = module  # dataclasses look their module up while it runs
        with self._in_place():
            self._loader(module.__name__, str(path)).exec_module(module)
        return module

    def _loader(self, name: str, path: str) -> _FreshLoader:
        loader = _FreshLoader(name, path)
        loader.built_ins = self._built_ins
        return loader

    def _folders(self) -> list[str]:
        """Return the entries of `sys.path` that may hold helpers."""
        added = Counter(sys.path) - Counter(self._usual_path or ())
        return [os.path.abspath(entry) for entry in sys.path if entry in added or os.path.abspath(entry) == os.getcwd()]

    def _source_of(self, name: str, folders: Sequence[str]) -> ModuleSpec | None:
        """Find a module or a package. A new finder has no old listing of its folder."""
        specs = (FileFinder(folder, (self._loader, [".py"])).find_spec(name) for folder in folders)  # type: ignore[arg-type]
        found = [spec for spec in specs if spec]
        return next((spec for spec in found if spec.loader), found[0] if found else None)

    def _claim(self, package: str) -> bool:
        """Tell whether a name is a helper's. If it is, put aside any module that the program has by that name."""
        if package not in self._is_helper:
            spec = self._source_of(package, self._folders()) if is_users_module(package) else None
            if spec and not spec.loader:  # a bare folder gives way to an installed package
                installed = PathFinder.find_spec(package)
                spec = None if installed and installed.origin else spec
            if not spec and package not in sys.modules:
                return False
            self._is_helper[package] = spec is not None and package != "__main__"
            self._hidden |= _taken_out({package} if self._is_helper[package] else set())
        return self._is_helper[package]

    def find_spec(self, name: str, path: Sequence[str] | None = None, _: Any = None) -> ModuleSpec | None:
        """Find a helper for Python's own machinery, which asks each entry of `sys.meta_path`."""
        if not self._claim(name.partition(".")[0]):
            return None
        spec = self._source_of(name, self._folders() if path is None else list(path))
        return spec if spec and spec.loader else None

    def _helpers(self) -> set[str]:
        return {package for package, is_helper in self._is_helper.items() if is_helper}

    @contextmanager
    def _in_place(self) -> Iterator[None]:
        """Put the helpers and their folders where Python looks for them, and take them away afterwards."""
        with _IMPORTING:
            if self._usual_path is not None:
                yield
                return
            self._usual_path = usual = list(sys.path)
            sys.path[:0] = self._added
            sys.meta_path.insert(0, self)
            try:
                self._hidden |= _taken_out(self._helpers())
                sys.modules.update(self._modules)
                for package in _names_in_folders(self._folders()) & sys.modules.keys():  # for importlib's functions
                    self._claim(package)
                yield
            finally:
                self._modules = _taken_out(self._helpers())
                sys.modules.update(self._hidden)
                sys.meta_path.remove(self)
                self._added = [os.path.abspath(entry) for entry in Counter(sys.path) - Counter(usual)]
                sys.path[:] = usual
                self._hidden = {}
                self._usual_path = None

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        """Import for the file or for a helper, also long after they were loaded."""
        package = name.partition(".")[0]
        if not level and not self._is_helper.get(package, is_users_module(package)):
            return builtins.__import__(name, globals, locals, fromlist, level)
        with self._in_place():
            if not level:
                self._claim(package)
            return builtins.__import__(name, globals, locals, fromlist, level)


def _taken_out(packages: set[str]) -> dict[str, types.ModuleType]:
    """Remove these packages and all their modules from `sys.modules`, and return them."""
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages] if packages else []
    return {name: sys.modules.pop(name) for name in names}


def _names_in_folders(folders: Sequence[str]) -> set[str]:
    names: set[str] = set()
    for folder in folders:
        with suppress(OSError):
            names.update(name.removesuffix(".py") for name in os.listdir(folder))
    return names
