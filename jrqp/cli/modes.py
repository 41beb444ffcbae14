"""The analysis with the frequencies that a deck or a flag asks for."""

import dataclasses

import numpy as np

from jrqp.errors import ModelError, note
from jrqp.formats.document.source import ModeRange
from jrqp.model.model import Model, topology_of
from jrqp.report.results import Results

FIRST_TRY = 8


def analyze_modes(model: Model, wanted: ModeRange | None, flag: int | None) -> Results:
    """A deck may ask for more modes than there are, but the `flag` may not."""
    most = topology_of(model).most_modes
    if flag is not None and flag > most:
        raise ModelError(f"modes: the structure has only {most} modes, not {flag}")
    if wanted is None and flag is None:
        results = Results.of(model, None)
        return _keeping(results, np.arange(len(results.analysis.frequencies)))
    wanted = ModeRange(flag) if flag is not None or wanted is None else wanted
    count = FIRST_TRY if wanted.most is None else wanted.most
    while True:
        results = Results.of(model, None, min(count, most))
        found = results.analysis.frequencies
        inside = np.flatnonzero(~((found < wanted.low) | (found > wanted.high)))[: wanted.most]
        if len(inside) == wanted.most or count >= most or not found[-1] < wanted.high:
            return _keeping(results, inside)
        count *= 4


def _keeping(results: Results, modes: np.ndarray) -> Results:
    """With those of these modes that have mass."""
    analysis = results.analysis
    if (massless := np.isposinf(analysis.frequencies[modes])).any():
        note(f"only {np.sum(~massless)} modes have mass, so no more frequencies are given")
    modes, details = modes[~massless], analysis._details
    details = details._replace(vibration=details.vibration[modes] if len(modes) else None)
    kept = dataclasses.replace(analysis, frequencies=analysis.frequencies[modes], _details=details)
    return dataclasses.replace(results, analysis=kept, found_frequencies=analysis.frequencies)
