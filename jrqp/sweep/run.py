"""The loop of a sweep: read a block of rows, solve those not yet done, and write them."""

import hashlib
import json
import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from filelock import FileLock, Timeout

from jrqp.design.analysing.audit import audit_of_design, lane_of
from jrqp.design.batches.batch import optimize_batch
from jrqp.design.wording.summary import totals
from jrqp.devices import local_devices, on_cpu
from jrqp.errors import ModelError, printable
from jrqp.formats.document.source import Source
from jrqp.formats.files import reporting
from jrqp.formats.io import make_model
from jrqp.formats.output import check_replaceable, refuse_overwriting
from jrqp.formats.sheets.cells import write_name
from jrqp.formats.sheets.column_units import refuse_other_units
from jrqp.keys.lookup import Document
from jrqp.keys.prices import TOTALS
from jrqp.model.chosen import is_discrete
from jrqp.model.model import Model
from jrqp.status import Status
from jrqp.sweep.columns import read_variation
from jrqp.sweep.results import Results
from jrqp.sweep.variants import Table

# How long the others wait for a silent process before they end too.
HEARTBEAT_SECONDS = 30


class Cluster(NamedTuple):
    """A process's place in a sweep on many machines. Process 0 listens at the coordinator's address."""

    coordinator: str
    processes: int
    process: int


def sweep(
    source: Source,
    table_path: Path,
    out: Path,
    options: dict[str, Any],
    cluster: Cluster | None,
    progress: Callable[[int, int], None],
    audits: bool = False,
) -> Counter[str] | None:
    """Solve the rows that `out` lacks. Returns the count of each status, on process 0 only."""
    refuse_overwriting(out, [*source.files, table_path])
    table, document = Table(table_path), source.document
    refuse_other_units(table.place, table.titles, document.get("units", {}))
    asked = [document, table.digest, options] + ["audit"] * audits
    fingerprint = hashlib.sha256(json.dumps(asked).encode()).hexdigest()
    names = [f"sizes.{name}" for name in document["groups"]] + [
        f"shape.{name}" for name in document.get("shape", {})
    ]
    names += [
        f"sections.{group}.{dimension}"
        for group, entry in document["groups"].items()
        for dimension, value in entry.get("section", {}).items()
        if isinstance(value, dict) and dimension != "ratios"
    ]
    names += [
        f"sections.{g}"
        for g, entry in document["groups"].items()
        if "table" in entry.get("section", {})
    ]
    header = ["id"] * (table.label is not None) + [
        *_totals_in(document, table.headers),
        "violation",
        "iterations",
        *names,
    ]
    header += ["warnings"] * audits
    leads = cluster is None or cluster.process == 0
    with _exclusive(out, leads):
        # All processes read what is done before they meet, and write only after.
        results = Results(out, header, fingerprint, table.length)
        if cluster is not None:
            _join(cluster)
        model = make_model(source)
        try:
            variation = read_variation(document, model, table.headers)
        except ModelError as error:
            raise ModelError(f"{table.place}: {error}") from None

        length, processes = (
            _block_length(model, options, table.length, cluster),
            cluster.processes if cluster else 1,
        )
        for block, (labels, numbers) in _until_terminated(enumerate(table.blocks(length))):
            start = block * length
            pending = np.flatnonzero(~results.done[start : start + length])
            if len(pending) and block % processes == (cluster.process if cluster else 0):
                progress(start, table.length)
                fields = variation.fields(numbers[pending])
                designs = jax.device_get(optimize_batch(model, fields, audit=not audits, **options))
                named = None if table.label is None else [labels[row] for row in pending]
                rows = _rows(start + pending + 1, named, designs)
                if audits:
                    rows = _with_warnings(rows, model, fields, designs)
                results.append(rows, cluster.process if cluster else None)
        progress(table.length, table.length)
        if cluster is not None:
            jax.distributed.shutdown()
        return results.finish() if leads else None


def _totals_in(document: Document, headers: Sequence[str]) -> list[str]:
    """The weight, and the cost and the carbon if the model or a column of the table has a rate for them."""
    used = [document["materials"][group["material"]] for group in document["groups"].values()]
    rates = {
        key for holder in (*used, *document["groups"].values()) for key in holder.get("rates", ())
    }
    rates |= {
        header.rpartition(".")[2].strip().lower() for header in headers if "rates" in header.lower()
    }
    return [name for name, own in TOTALS.items() if not own or rates.intersection(own)]


class Terminated(BaseException):
    """The sweep got SIGTERM, and stopped with every finished row written."""


def _until_terminated(blocks: Iterator[Any]) -> Iterator[Any]:
    """The blocks. SIGTERM abandons the present one. At any other time it ends the process at once."""

    told = threading.Event()

    def stop(*_: Any) -> None:
        told.set()
        raise Terminated

    if threading.current_thread() is not threading.main_thread():
        yield from blocks
        return
    before = signal.signal(signal.SIGTERM, stop)
    try:
        for block in blocks:
            yield block
            # Python drops an exception that a signal raises in a finaliser or in the collector's callback.
            if told.is_set():
                raise Terminated
    finally:
        signal.signal(signal.SIGTERM, before)


def _rows(numbers: np.ndarray, labels: list[str] | None, designs: Any) -> Iterator[list[Any]]:
    sections = designs.sections.values()
    free = [
        values for section in sections if isinstance(section, dict) for values in section.values()
    ]
    chosen = [names for names in sections if not isinstance(names, dict)]
    variables = np.column_stack([designs.sizes, designs.shape, *free])
    for lane, number in enumerate(numbers.tolist()):
        label = [] if labels is None else [write_name(labels[lane]) if labels[lane] else ""]
        figures = (
            *(value[lane].item() for value in totals(designs).values()),
            designs.violation[lane].item(),
            designs.iterations[lane].item(),
        )
        yield [
            number,
            Status(designs.status[lane]).label,
            *label,
            *figures,
            *variables[lane].tolist(),
            *(write_name(str(names[lane])) for names in chosen),
        ]


def _with_warnings(
    rows: Iterator[list[Any]], model: Model, fields: dict[str, Any], designs: Any
) -> Iterator[list[Any]]:
    for lane, row in enumerate(rows):
        audit = audit_of_design(*lane_of(model, fields, designs, lane))
        yield [*row, printable(" | ".join(audit.warnings))]


def _block_length(model: Model, options: dict[str, Any], rows: int, cluster: Cluster | None) -> int:
    """Rows between writes: about a second's work on a CPU, and a full device's on a GPU."""
    if is_discrete(model):
        return 1
    work = len(model.elements) * len(model.groups) * options.get("starts", 1)
    longest = 2048 if on_cpu() else 65_536
    share = -(-rows // (cluster.processes if cluster else 1))
    return min(share, max(8, min(longest, longest * 1200 // work)) * len(local_devices()))


def _join(cluster: Cluster) -> None:
    # Rows are independent, so no collective is needed, and no port is opened for one.
    jax.config.update("jax_cpu_collectives_implementation", None)
    # That service would take SIGTERM for itself, and ignore it.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        coordinator_address=cluster.coordinator,
        num_processes=cluster.processes,
        process_id=cluster.process,
        coordinator_bind_address=cluster.coordinator,
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
        shutdown_timeout_seconds=7 * 24 * 3600,  # the wait for the slowest process
    )


@contextmanager
def _exclusive(out: Path, leads: bool) -> Iterator[None]:
    """Keep a second sweep off the same results. The system frees the lock of a killed one."""
    if not leads:
        yield
        return
    path = out.with_name(f"{out.name}.lock")
    check_replaceable(path)
    with reporting(path):
        lock = FileLock(path)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise ModelError(f"{out}: another sweep is writing to it") from None
    try:
        yield
    finally:
        lock.release()
        path.unlink(missing_ok=True)
