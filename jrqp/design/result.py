"""`Design`: the result of `optimize`."""

from dataclasses import dataclass, field
from typing import Any, SupportsInt

import jax
from jaxtyping import Array, Bool, Float, Int

from jrqp.auditing.findings import Audited
from jrqp.design.outline import Outline
from jrqp.design.wording import summary
from jrqp.sqp.solution import History
from jrqp.sqp.state import has_status
from jrqp.status import Status


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Optima:
    """The distinct optima that several starts found, lightest first. The unused rows are NaN.

    Attributes:
        weight: Of each optimum.
        sizes: Its sizes.
        shape: Its shape variables.
        count: How many starts ended there; zero in an unused row.
        dimensions: Those of its sections' shapes.
    """

    weight: Float[Array, "starts"]
    sizes: Float[Array, "starts groups"]
    shape: Float[Array, "starts shapes"]
    count: Int[Array, "starts"]
    dimensions: Any = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Design(Audited):
    """The result of `optimize`. Print it for a summary.

    Attributes:
        sizes: By group: the area, or the thickness.
        shape: The shape variables.
        weight: The sum of density times volume.
        objective: What was minimised: the weight, unless you chose something else.
        displacements: (case or combination, node, axis), and the rotations last if the model has beams.
        violation: The worst of use / allowed - 1, at least zero, from a fresh analysis.
        worst_limit: The row of the limit nearest to that; `limit_name` puts it in words.
        status: A `Status` code.
        iterations: The number of steps taken; with tables, of designs analysed.
        kkt: The KKT residual, free of units.
        multipliers: For each limit, the fall in the objective per unit that its row is relaxed.
            Where modes coincide, only the sum over the rows of their limit has this meaning.
        equation_multipliers: μ, one for each equation of equilibrium.
        bound_multipliers: For each size, free dimension and shape variable: positive at an upper
            bound, negative at a lower one.
        one_sided: Whether a weakly active limit makes the derivative one-sided.
        history: The iterates, if asked for.
        optima: The distinct optima, if there were several starts.
        gap: For a model with catalogs, the share by which the objective is above that of the
            continuous optimum.
        dimensions: Those of the groups' shapes, fixed or free, in the order of `model.dimension_names`.
        cost: With `rates` for it: that of all its weight and paint.
        carbon: Likewise, its embodied carbon.
    """

    sizes: Float[Array, "groups"]
    shape: Float[Array, "shapes"]
    weight: Float[Array, ""]
    objective: Float[Array, ""]
    displacements: Float[Array, "cases nodes freedoms"]
    violation: Float[Array, ""]
    worst_limit: Int[Array, ""]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    kkt: Float[Array, ""]
    multipliers: Float[Array, "limits"]
    equation_multipliers: Float[Array, "u"]
    bound_multipliers: Float[Array, "a"]
    one_sided: Bool[Array, ""]
    _outline: Outline = field(metadata={"static": True})
    history: History | None = None
    optima: Optima | None = None
    gap: Any = None
    dimensions: Any = None
    cost: Float[Array, ""] | None = None
    carbon: Float[Array, ""] | None = None

    @property
    def sections(self) -> dict[str, Any]:
        """For each group with a shape, its free dimensions by name; with a table, its section's name."""
        return self._outline.sections(self.dimensions)

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether the violation and the KKT residual are within tolerance."""
        return has_status(self.status, Status.CONVERGED)

    def limit_name(self, row: SupportsInt) -> str:
        """What a row of `multipliers` limits, in words."""
        return str(self._outline.limit_name(int(row)))

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)


def holders_of(design: Design) -> dict[str, str] | None:
    """By group, what keeps it from a lighter section, if a search of tables has just told."""
    found: dict[str, str] | None = vars(design).get("_holders")
    return found


def with_holders(design: Design, holders: dict[str, str] | None) -> Design:
    """A new design, which takes these. They are no leaf, so JAX's transformations drop them."""
    vars(design)["_holders"] = holders
    return design
