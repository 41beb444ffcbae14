"""A model that cannot fit in memory is refused at once, and one that can is not."""

import numpy as np
import pytest

import jrqp
from benchmarks.buildings import welded, with_combinations
from benchmarks.models import plate, roof
from jrqp.design.memory import available_bytes, needed_bytes, needs_of
from jrqp.design.solving.driven import Job, survey
from jrqp.design.solving.settings import read_settings
from jrqp.mechanics.counts import exact_counts
from jrqp.sqp.loop import advance
from tests.helpers import no_compiling


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (plate(16), "the stiffness of 1,350 unknowns in a band of 1.*: use a coarser mesh"),
        (roof(10, 10), "the derivatives in 299 variables: link the elements into fewer groups"),
        (
            with_combinations(welded(2, 2, 3), 50),
            "the limits of 63 elements in 47 situations: leave out the combinations",
        ),
    ],
    ids=["mesh", "sizes", "combinations"],
)
def test_the_refusal_gives_the_size_and_the_remedy(monkeypatch, document, cause):
    model = jrqp.load(document)
    monkeypatch.setenv("JRQP_MEMORY_GB", "0.0001")
    message = rf"needs at least [\d.]+ GB of memory, and there are 0.0001 GB.*{cause}"
    with no_compiling():
        with pytest.raises(jrqp.ModelError, match=message):
            jrqp.optimize(model)
        with pytest.raises(jrqp.ModelError, match=message):
            jrqp.optimize_batch(model, {"forces": np.asarray(model.forces)[None]})
        with pytest.raises(jrqp.ModelError, match="the stiffness of"):
            jrqp.analyze(model)


def test_the_memory_is_found_or_given(monkeypatch):
    assert 1e8 < available_bytes() < 1e15
    monkeypatch.setenv("JRQP_MEMORY_GB", "plenty")
    with pytest.raises(ValueError, match="JRQP_MEMORY_GB must be a number, not 'plenty'"):
        available_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("document", [roof(24, 2), roof(10, 10)], ids=["band", "sizes"])
def test_the_estimate_is_a_little_under_what_xla_takes(document):
    model = jrqp.load(document)
    job = Job(model, read_settings(), exact_counts(model._topology))
    lane = job.lanes(None)[0]
    state = survey.like(lane.task, lane.guess, job.settings.options).prepare().results[0]
    taken = advance.like(lane.task, state, np.int32(0)).prepare().memory
    assert taken / 3 < needed_bytes(needs_of(model, len(model.groups))) < taken
