"""How a solve ended."""

from enum import IntEnum


class Status(IntEnum):
    """How a solve ended. Results hold it as an integer array, so that each lane has its own.

    >>> Status(0).label
    'converged'
    """

    CONVERGED = 0
    INFEASIBLE = 1
    ITERATION_LIMIT = 2
    SINGULAR = 3
    NOT_FINITE = 4
    STALLED = 5
    RUNNING = 6

    @property
    def label(self) -> str:
        """The name used in JSON and CSV output."""
        return self.name.lower()

    @property
    def advice(self) -> str:
        """What to do about it, in the present precision."""
        from jrqp.precision import TOO_COARSE, is_coarse  # which imports JAX

        rounding_may_be_why = self not in (Status.CONVERGED, Status.RUNNING)
        return _ADVICE[self] + f" {TOO_COARSE}" * (rounding_may_be_why and is_coarse())


_ADVICE = {
    Status.CONVERGED: "The limits and the optimality conditions hold; this is a local optimum.",
    Status.INFEASIBLE: "No nearby point meets every limit; relax the worst one, widen the bounds, or try other starts.",
    Status.ITERATION_LIMIT: "Raise max_iterations, or pass this result as warm_start to go on.",
    Status.SINGULAR: "The equations have no unique solution; look for a mechanism or a lost support.",
    Status.NOT_FINITE: "A number is NaN, infinite or out of range; check the inputs and the start.",
    Status.STALLED: "No step makes progress; loosen tol, use float64, or try another start.",
    Status.RUNNING: "The solve has not ended; call step again.",
}
