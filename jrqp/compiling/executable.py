"""One function at one set of shapes: taken from the store or compiled, quickly first and well later."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import jax
from jax.stages import Compiled
from jaxtyping import ArrayLike, PyTree

from jrqp import loaded
from jrqp.call_stack import with_room
from jrqp.compiling.code import Code, load, save
from jrqp.compiling.cutting import can_be_cut, cut
from jrqp.compiling.deep_sums import known_safe
from jrqp.compiling.fingerprint import NoFingerprintError, environment, fingerprint
from jrqp.compiling.flat import Flat, Shapes, shapes_of
from jrqp.compiling.mapped import keeping_apart
from jrqp.compiling.operations import rules_in
from jrqp.compiling.options import compile_lowered
from jrqp.compiling.tracing import explaining, read_afresh, remembering
from jrqp.devices import default_device
from jrqp.garbage import collection_paused
from jrqp.precision import full_precision

T = TypeVar("T")

# Compiling well takes about this many times as long as tracing and compiling quickly, and three times that of stages.
OPTIMISING_COST = 1.5
# XLA splits the quick code of a whole program among this many threads. That adds a fifth to its work,
# so it is not done for stages, which are compiled side by side already.
COMPILING_THREADS = 2
# Each program holds memory mappings, of which a process may have only so many.
MOST_KEPT = 96

# Newer releases of JAX deprecate the class.
_on_device = (
    getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
)
_on_compiling: ContextVar[Callable[[], None]] = ContextVar("on_compiling", default=lambda: None)


@contextmanager
def announcing(say: Callable[[], None]) -> Iterator[None]:
    """A context in which `say` is called before each compilation."""
    token = _on_compiling.set(say)
    try:
        yield
    finally:
        _on_compiling.reset(token)


class Executable:
    """Calling it waits for its first code and for the result. Better code takes over when it is ready."""

    def __init__(self, flat: Flat, shapes: Shapes, device: jax.Device, x64: bool) -> None:
        self.flat, self.shapes, self.device, self.x64 = flat, shapes, device, x64
        self.results: PyTree = None  # their shapes, known before the code is
        self.is_stage = False  # of other programs
        self._code: Future[Code] | None = None
        self.better: Future[Code | None] | None = None
        self._spent, self._lock = 0.0, threading.RLock()
        self._key = self._store_key()

    def _store_key(self) -> str | None:
        try:
            return fingerprint((self.flat.name, self.shapes, self.x64, environment(self.device)))
        except NoFingerprintError:
            return None

    def prepare(self, optimised: bool = False) -> "Executable":
        """If it has no code yet, trace it now, and leave XLA to compile in the background."""
        with self._lock:
            if self._code is None and self.better is not None:
                self.better.result()
            if self._code is None and not self._load():
                _on_compiling.get()()
                finish = with_room(self._trace, optimised or self.device.platform != "cpu")
                self._code = _in_background(finish, self._save)
            elif optimised:
                self.improve()
        return self

    def improve(self) -> None:
        """Have optimised code made in the background, unless it has that."""
        with self._lock:
            if self.better is not None or self.is_optimised or self._load(optimised=True):
                return
            # A user's rules for derivatives may read other values later.
            finish = with_room(self._trace, optimised=True) if rules_in(self.flat.name) else None

            def make() -> Code | None:
                if self._code is not None and not self._code.result().quick:
                    return None
                rest = finish or with_room(self._trace, optimised=True)
                # XLA cannot be stopped, so it is not started once the program has ended.
                if not threading.main_thread().is_alive():
                    return None
                self._code = _finished(code := rest())
                return code

            self.better = _in_background(make, self._save)

    @property
    def is_optimised(self) -> bool:
        """Whether optimised code is ready."""
        return self._code is not None and self._code.done() and not self._code.result().quick

    @property
    def memory(self) -> int:
        """The bytes that optimised code needs to run, as far as its backend tells."""
        found = self.ready().parts[0].memory_analysis()
        kinds = ("temp", "argument", "output")
        return sum(getattr(found, f"{kind}_size_in_bytes", 0) for kind in kinds)

    def ready(self) -> Code:
        """The best code so far."""
        while (code := self._code) is None:
            self.prepare()
        return code.result()

    def __call__(self, *leaves: ArrayLike) -> PyTree:
        """Run it. Once it has run for as long as optimising takes, that begins."""
        code, start = self.ready(), time.perf_counter()
        results = jax.block_until_ready(code(*leaves))
        self._spent += time.perf_counter() - start
        cost = OPTIMISING_COST * code.seconds * (1 if code.script is None else 3)
        if code.quick and self._spent > cost:
            self.improve()
        return results

    def _load(self, optimised: bool = False) -> bool:
        if self._key is None or (code := load(self._key, self.device, optimised)) is None:
            return False
        self.results, self._code = code.results, _finished(code)
        return True

    def _save(self, code: Code | None) -> None:
        if self._key is not None and code is not None:
            save(self._key, code)

    def _trace(self, optimised: bool) -> Callable[[], Code]:
        """Do Python's share of compiling, and return the rest."""
        start, script = time.perf_counter(), None
        # A user's rules for derivatives are traced only now, and must be read as they are now.
        reading = read_afresh() if rules_in(self.flat.name) else remembering()
        with (
            jax.enable_x64(self.x64),
            jax.default_device(self.device),
            full_precision(),
            collection_paused(),
            reading,
            explaining(),
        ):
            apart = keeping_apart(None if optimised else _results_on(self.device))
            with apart, known_safe(True):
                traced = self._traced(self.flat, self.shapes)
            self.results = jax.tree.map(
                lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), traced.out_info
            )
            if can_be_cut(traced.jaxpr.jaxpr):
                script, pieces = cut(traced.jaxpr, jax.tree.structure(self.results))
                # The largest goes first, so that XLA works on it while Python lowers the others.
                order = sorted(range(len(pieces)), key=lambda place: -pieces[place].operations)
                begun = {place: self._begin(*pieces[place]) for place in order}
                parts = [begun[place] for place in range(len(pieces))]
            else:
                parts = [(self._compiling(traced, optimised, self.is_stage), None)]
        if self._key != self._store_key():  # jrqp's code is no longer what it was keyed by
            self._key = None

        def finish() -> Code:
            compiled, keys = [wait() for wait, _ in parts], tuple(key for _, key in parts)
            seconds = time.perf_counter() - start
            return Code(compiled, script, self.results, not optimised, seconds, keys)

        return finish

    def _traced(self, flat: Flat, shapes: Shapes) -> jax.stages.Traced:
        placed = _on_device(self.device)
        like = (jax.ShapeDtypeStruct(*shape, sharding=placed) for shape in shapes)
        return jax.jit(flat.function).trace(*like)

    def _compiling(
        self, traced: jax.stages.Traced, optimised: bool, is_stage: bool
    ) -> Callable[[], Compiled]:
        lowered, threads = traced.lower(), 1 if is_stage else COMPILING_THREADS

        def compile_it() -> Compiled:
            with jax.enable_x64(self.x64):
                return compile_lowered(lowered, self.device.platform, not optimised, threads)

        return compile_it

    def _begin(
        self, flat: Flat, shapes: Shapes, operations: int
    ) -> tuple[Callable[[], Compiled], str | None]:
        """Start on the code of one stage. Return what waits for it, and its key if it is shared."""
        if operations:
            rest = self._compiling(self._traced(flat, shapes), optimised=False, is_stage=True)
            return _in_background(rest).result, None
        shared = _shared_stage(flat, shapes, self.device)
        return lambda: shared.ready().parts[0], shared._key


@cache
def _results_on(device: jax.Device) -> Callable[[Flat, Shapes], PyTree]:
    """What tells the results of a `mapped` function. XLA starts on it at once, while its caller is traced."""
    return lambda flat, shapes: _shared_stage(flat, shapes, device).results


def _shared_stage(flat: Flat, shapes: Shapes, device: jax.Device) -> Executable:
    stage = _executable(flat, shapes, device)
    stage.is_stage = True
    return stage.prepare()


def _finished(result: T) -> Future[T]:
    future: Future[T] = Future()
    future.set_result(result)
    return future


def _in_background(
    work: Callable[[], T], afterwards: Callable[[T], None] | None = None
) -> Future[T]:
    """In a thread, it runs beside the tracing of the next program, and Ctrl-C is heard."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            result = work()
        except BaseException as error:
            return future.set_exception(error)
        future.set_result(result)
        if afterwards is not None:
            afterwards(result)

    threading.Thread(target=run, name="jrqp-compile").start()
    return future


_kept: OrderedDict[Hashable, Executable] = OrderedDict()
_kept_lock = threading.Lock()


def executable(flat: Flat, leaves: Sequence[Any], device: jax.Device | None = None) -> Executable:
    """The executable of `flat` for arguments like these."""
    return _executable(flat, shapes_of(leaves), device or default_device())


def _executable(flat: Flat, shapes: Shapes, device: jax.Device) -> Executable:
    key = flat, shapes, device, bool(jax.enable_x64.value)
    with _kept_lock:
        if key not in _kept:
            _kept[key] = Executable(*key)
            if len(_kept) > MOST_KEPT:
                _kept.popitem(last=False)
        _kept.move_to_end(key)
        return _kept[key]


def wait_for_better_code() -> None:
    """Wait until all optimised code that is being made has taken over. It is for benchmarks."""
    with _kept_lock:
        begun = [program.better for program in _kept.values() if program.better]
    for better in begun:
        better.result()


def forget() -> None:
    """Drop the programs in memory."""
    with _kept_lock:
        _kept.clear()


_revision = 0


def forget_if_replaced() -> None:
    """Drop all that has been traced, if a function or a constant of jrqp has been replaced since."""
    global _revision
    if (revision := loaded.revision()) != _revision:
        _revision = revision
        forget()
        loaded.forget_results()
        jax.clear_caches()
