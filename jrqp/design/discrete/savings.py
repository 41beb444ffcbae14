"""`fewer_sections`: the best design for each number of different sections."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from jrqp.design.analysing.audit import audited
from jrqp.design.discrete.options import TooFewSections
from jrqp.design.result import Design
from jrqp.design.solving.optimize import optimize
from jrqp.errors import ModelError
from jrqp.model.chosen import open_groups
from jrqp.model.model import Model, topology_of, with_leaves
from jrqp.sqp.state import check_count


def count_of_sections(design: Design) -> int:
    """How many different ones it takes from tables."""
    return len({name for name in design.sections.values() if isinstance(name, str)})


def fewer_sections(
    model: Model,
    design: Design | None = None,
    counts: Iterable[int] | None = None,
    *,
    audit: bool = True,
    **options: Any,
) -> dict[int, Design]:
    """What each further section saves: by their number, fewest first, the best design found with that many.

    A number is left out if no design passes with so few, or if one with fewer is as good.

    Args:
        model: A structure with sections to choose from tables.
        design: Its design with no further cap, if that is at hand.
        counts: The caps to try. By default, all that are below that design's number.
        audit: Whether to audit each design that is found.
        **options: As for `optimize`.
    """
    if not open_groups(topology := topology_of(model)):
        raise ModelError(
            "groups: none has sections to choose from a table, so there are none to save"
        )
    caps = None if counts is None else list(counts)
    for most in caps or ():
        check_count("counts", most, 1)
    found = [optimize(model, audit=False, **options) if design is None else design]
    for most in sorted(
        range(1, count_of_sections(found[0])) if caps is None else caps, reverse=True
    ):
        if found[-1].converged and count_of_sections(found[-1]) <= most:
            continue
        capped = with_leaves(
            model, {"_topology": dataclasses.replace(topology, most_sections=most)}
        )
        options["warm_start"] = found[-1]
        try:
            found.append(optimize(capped, audit=False, **options))
        except TooFewSections:
            break
    best: dict[int, Design] = {}
    for each in sorted(
        (x for x in found if x.converged), key=lambda x: (count_of_sections(x), x.objective)
    ):
        if all(each.objective < fewer.objective for fewer in best.values()):
            best[count := count_of_sections(each)] = each
            if audit and each is not design:
                audited(model, each, f"with {count} sections: ")
    return best
