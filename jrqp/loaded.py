"""The code of jrqp that this process really runs, which is what compiled programs are stored under.

The files on disk do not tell that: one may have been edited since it was imported, or a function
may have been replaced in memory. So each module is recorded as it is loaded, and compared later.
"""

import dataclasses
import hashlib
import marshal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

# These only read, write and keep things. None of their code is traced into a program.
_UNTRACED = (
    "cli", "formats", "gallery", "report", "sweep", "garbage", "call_stack", "loaded", "__main__",
    "compiling.code", "compiling.executable", "compiling.store", "design.batches.plans",
)  # fmt: skip
_CACHED: Any = type(cache(len))


def _is_traced(name: str) -> bool:
    return name.startswith("jrqp.") and not any(
        f"{name}.".startswith(f"jrqp.{untraced}.") for untraced in _UNTRACED
    )


def _digest(code: CodeType | None) -> bytes:
    # Later versions of marshal's format depend on which objects happen to be shared.
    return hashlib.sha256(marshal.dumps(code, 2)).digest()


def _holders(value: Any, module: str) -> Iterator[Mapping[Any, Any]]:
    """The tables in a module's class or constant in which something could be replaced."""
    if isinstance(value, type):
        yield from [vars(value)] * (value.__module__ == module)
    elif isinstance(value, dict) or _holds_functions(value):
        yield (table := value if isinstance(value, dict) else vars(value))
        for entry in table.values():
            yield from () if isinstance(entry, type) else _holders(entry, module)


def _holds_functions(value: Any) -> bool:
    return dataclasses.is_dataclass(value) and any(map(callable, vars(value).values()))


class _Record:
    """What the modules held when they were loaded, and when they were last looked at."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.digests: dict[str, bytes] = {}  # of the modules that are loaded
        self.on_disk: dict[str, bytes] | None = None  # and of the others
        self.tables: list[Mapping[Any, Any]] = []
        self.functions: list[FunctionType] = []
        self.loaded: tuple[list[dict], list[CodeType]] = [], []
        self.seen: tuple[list[dict], list[CodeType]] = [], []
        self.changes: list[Any] = []
        self.reloads = self.revision = 0

    def add(self, module: ModuleType, code: CodeType) -> None:
        tables: list[Mapping[Any, Any]] = [vars(module)]
        for name, value in vars(module).items():
            if isinstance(value, type) or name.isupper():
                tables += _holders(value, module.__name__)
        functions = [
            value
            for table in tables
            for value in table.values()
            if isinstance(value, FunctionType) and value.__module__ == module.__name__
        ]
        with self.lock:
            # After a reload, other modules still hold the old functions.
            self.reloads += module.__name__ in self.digests
            self.digests[module.__name__] = _digest(code)
            self.tables += tables
            self.functions += functions
            for copies, codes in (self.loaded, self.seen):
                copies += map(dict, tables)
                codes += (function.__code__ for function in functions)

    def look(self) -> int:
        """A number that rises whenever something has been replaced, or put back."""
        with self.lock:
            codes = [function.__code__ for function in self.functions]
            try:
                same = (self.tables, codes) == self.seen
            except (ValueError, TypeError):  # an array has been replaced
                same = False
            if not same:
                self.seen, changes = ([*map(dict, self.tables)], codes), [*self._changes(codes)]
                self.revision += [*map(id, changes)] != [*map(id, self.changes)]
                self.changes = changes
            return self.revision + self.reloads

    def _changes(self, codes: list[CodeType]) -> Iterator[Any]:
        for table, first in zip(self.tables, self.loaded[0], strict=True):
            for name in table.keys() | first.keys():
                now = table.get(name, self)
                # Python itself adds these.
                added = name not in first and (isinstance(now, ModuleType) or str(name)[:2] == "__")
                if now is not first.get(name, self) and not added:
                    yield from (table, now)
        yield from (
            now for now, first in zip(codes, self.loaded[1], strict=True) if now is not first
        )


_record = _Record()


class _RecordingLoader(SourceFileLoader):
    """Python's loader of source files, which also records the code that it runs."""

    def exec_module(self, module: ModuleType) -> None:
        code = self.get_code(module.__name__)
        assert code is not None
        exec(code, vars(module))
        _record.add(module, code)


class _Finder:
    """Python's own finder for jrqp's modules, with a loader that records them."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if _is_traced(name) else None
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _RecordingLoader(name, spec.loader.path)
        return spec


def record_imports() -> None:
    """Record each of jrqp's modules that is imported from now on."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


def revision() -> int:
    """A number that changes whenever a function or a constant of jrqp is replaced in this process."""
    return _record.look()


def forget_results() -> None:
    """Empty the `functools` caches of jrqp's functions, which replaced code may have filled."""
    for table in list(_record.tables):
        for value in list(table.values()):
            if isinstance(value, _CACHED):
                value.cache_clear()


def code_digest() -> str | None:
    """A digest of jrqp's code, the same in every process that runs it; None if it was changed in memory."""
    with _record.lock:
        _record.look()
        if _record.on_disk is None:
            _record.on_disk = dict(_not_yet_loaded())
        digests = _record.on_disk | _record.digests
        # Some other loader may have rewritten a module, or there may be no files to tell the rest from.
        foreign = any(
            name in sys.modules and not isinstance(sys.modules[name].__loader__, _RecordingLoader)
            for name in _record.on_disk
        )
        if _record.changes or _record.reloads or foreign or not _record.digests:
            return None
        return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()


def _not_yet_loaded() -> Iterator[tuple[str, bytes]]:
    root = Path(__file__).parent
    for file in root.rglob("*.py"):
        name = ".".join(("jrqp", *file.relative_to(root).with_suffix("").parts))
        name = name.removesuffix(".__init__")
        if _is_traced(name) and name not in _record.digests:
            try:
                yield name, _digest(SourceFileLoader(name, str(file)).get_code(name))
            except (OSError, SyntaxError, ValueError):  # such as an editor's leftover
                continue
