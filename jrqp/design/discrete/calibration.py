"""A first-order stand-in for a model in second order, and factors that make its limits agree with the model's.

In second order every situation is solved on its own, and an analysis of a building can take a hundred times
as long. The stand-in solves all its load cases on one factorisation.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from math import prod

import numpy as np
from jaxtyping import Float

from jrqp.limits.family import Span
from jrqp.limits.strength import StrengthLimits
from jrqp.model.model import Model, topology_of, with_leaves
from jrqp.model.topology import Topology

Rows = Float[np.ndarray, "rows"]
# Where this little is used, a ratio of two uses means nothing.
SLIGHT = 0.05


def in_first_order(model: Model) -> Model:
    """A model analysed in first order, but with the effective lengths that its own analysis gives it."""
    topology = topology_of(model)
    words = {**topology.words, "analysis.method": {}, "analysis.order": {}}
    bracing = topology.bracing and topology.bracing._replace(free=topology.free_ends)
    topology = dataclasses.replace(topology, words=words, bracing=bracing, pushed=())
    return with_leaves(model, {"_topology": topology})


def by_span(spans: Sequence[Span], rows: Rows) -> Iterator[tuple[Span, np.ndarray]]:
    """Views of the rows of each."""
    start = 0
    for span in spans:
        yield span, rows[start : (start := start + prod(span.shape))].reshape(span.shape)


def _strength_used(
    topology: Topology, spans: Sequence[Span], rows: Rows
) -> dict[int, Float[np.ndarray, "combinations elements"]]:
    """By block, the most in any check, and with the notional loads any way."""
    sources = [topology.situations[place].row for place in topology.strength]
    places, used = np.unique(sources, return_inverse=True)[1], dict[int, np.ndarray]()
    for span, values in by_span(spans, rows):
        if issubclass(span.family, StrengthLimits) and values.size:
            most = used.setdefault(span.block, np.zeros((places.max() + 1, span.shape[2])))
            np.maximum.at(most, places, 1 + values.max(axis=(0, 3)))
    return used


def calibrate(
    model: tuple[Topology, Sequence[Span], Rows], stand_in: tuple[Topology, Sequence[Span], Rows]
) -> Rows:
    """A factor on what each of the stand-in's rows uses, from the rows of both at one design."""
    exact, rough = _strength_used(*model), _strength_used(*stand_in)
    others = {(span.family, span.block): values for span, values in by_span(*model[1:])}
    factors = np.ones_like(stand_in[2])
    pairs = zip(by_span(*stand_in[1:]), by_span(stand_in[1], factors), strict=True)
    for (span, values), (_, own) in pairs:
        if issubclass(span.family, StrengthLimits) and values.size:
            gap = exact[span.block] - rough[span.block]
            own += (gap / np.maximum(rough[span.block], SLIGHT))[None, :, :, None]
        elif (true := others[span.family, span.block]).shape == values.shape:
            own += (true - values) / np.maximum(1 + values, 4 * SLIGHT) * (values > -1)
    return np.maximum(factors, SLIGHT)
