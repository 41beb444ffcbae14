"""The compiled path from a model to its `Design`: the search, its check, and its derivative."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Bool, Int

from jrqp.autodiff import block_derivative_unless, nan_derivative_unless
from jrqp.design import starts
from jrqp.design.result import Design, Outline
from jrqp.design.start import analysed_start, given_start
from jrqp.kernel.fuse import as_kernel
from jrqp.precision import as_float, full_precision
from jrqp.sqp.derivative import Root, attach_derivative
from jrqp.sqp.functions import A, Point
from jrqp.sqp.minimize import run
from jrqp.sqp.problem import Inputs, Program, read_start, separate
from jrqp.sqp.state import Multipliers, Options
from jrqp.status import Status
from jrqp.structure.analysis import equilibrium, worst_limit
from jrqp.structure.assembly import Layout
from jrqp.structure.model import Model, numbers_in_range
from jrqp.structure.problem import OfResponse, as_problem

# All that a backward pass needs to keep of a solve.
SEARCH_RESULT = "jrqp_search_result"


@dataclass(frozen=True)
class Settings:
    """What a compiled design is specialised to. `optimize` documents these."""

    options: Options
    history: bool = False
    starts: int = 1
    seed: int = 0
    objective: OfResponse | None = None
    limits: OfResponse | None = None
    # Whether a small search may be one kernel: slower to compile, faster to run.
    fused: bool = False

    @property
    def has_own_functions(self) -> bool:
        """Whether a user's function is in play. It may close over a traced value that nothing else shows."""
        return self.objective is not None or self.limits is not None


class WarmStart(NamedTuple):
    """The variables to start from, and their multipliers if known."""

    a: Any
    multipliers: Multipliers | None


@partial(jax.jit, static_argnums=2)
def solve(
    model: Model, warm: WarmStart | None, settings: Settings, pause: Int[Array, ""] | None = None
) -> Design:
    """Search, with no derivative, and then attach the derivative of the optimum.

    A search that has taken `pause` steps is left as still running.
    """
    with full_precision():
        model = jax.tree.map(as_float, model)
        problem = as_problem(model, objective=settings.objective, limits=settings.limits)
        build, inputs = separate(
            problem, read_start(problem, given_start(model), None, model), model
        )
        fixed, warm = lax.stop_gradient((inputs, warm))

        # BFGS multiplies by its whole memory, which a matrix library does as fast.
        fused = settings.fused and settings.options.method == "newton"

        def search(scatter: starts.Scatter | None) -> tuple[Design, Array]:
            return as_kernel(
                lambda: _search(build(fixed), fixed.params, warm, settings, pause, scatter), fused
            )

        result = (
            search(None)
            if settings.starts == 1
            else starts.best_of(search, fixed.params, settings.starts, settings.seed)
        )
        found, u = jax.tree.map(lambda leaf: checkpoint_name(leaf, SEARCH_RESULT), result)

        ok = found.converged
        guarded: Inputs = block_derivative_unless(ok, inputs)
        root = Root(Point(variables_of(found), u), multipliers_of(found))
        root = attach_derivative(build, guarded, root, root.x.a, settings.options.tolerance, fused)
        design = dataclasses.replace(
            found, **_differentiable_fields(build(guarded), guarded.params, root, settings)
        )
        return nan_derivative_unless(ok, design, inputs)


def variables_of(design: Design) -> A:
    """The solver's vector a."""
    return jnp.concatenate([design.sizes, design.shape], axis=-1)


def multipliers_of(design: Design) -> Multipliers:
    """The solver's multipliers."""
    return Multipliers(design.equation_multipliers, design.multipliers, design.bound_multipliers)


def _search(
    program: Program,
    model: Model,
    warm: WarmStart | None,
    settings: Settings,
    pause: Int[Array, ""] | None,
    scatter: starts.Scatter | None,
) -> tuple[Design, Array]:
    """One search, judged by a fresh analysis of where it ended; and that analysis' u."""
    a, multipliers = given_start(model), None
    rescale: Bool[Array, ""] | bool = True
    if warm is not None:
        rescale = ~jnp.all(jnp.isfinite(warm.a))
        a, multipliers = jnp.where(rescale, a, warm.a), warm.multipliers
    if scatter is not None:
        a, rescale = scatter.apply(a), rescale | scatter.moves
    in_range = numbers_in_range(model)
    start = analysed_start(model, jnp.where(in_range, a, jnp.nan), rescale)
    state, history = run(program, start, settings.options, multipliers, settings.history, pause)

    u, stands = equilibrium(Layout(model), state.a)
    x = Point(state.a, jnp.where(stands, u, jnp.nan))
    violation, row = worst_limit(program.limits.value(x))
    status = jnp.where(
        state.converged & ~(violation <= settings.options.tolerance),
        Status.STALLED,
        state.status,
    )
    status = jnp.where(
        stands | (status == Status.NOT_FINITE) | state.running, status, Status.SINGULAR
    )
    design = Design(
        **_differentiable_fields(program, model, Root(x, state._memory.multipliers), settings),
        violation=violation,
        worst_limit=row,
        status=jnp.where(in_range, status, Status.NOT_FINITE).astype(jnp.int32),
        iterations=state.iterations,
        kkt=state.kkt,
        one_sided=state._memory.one_sided,
        _outline=Outline.of(model),
        history=history,
    )
    return design, x.u


def _differentiable_fields(program: Program, model: Model, root: Root, settings: Settings) -> dict:
    layout, (x, multipliers) = Layout(model), root
    assembly, objective = layout.assembly(x.a), program.objective.value(x)[0]
    return {
        "sizes": layout.sizes(x.a),
        "shape": layout.shape(x.a),
        "weight": objective if settings.objective is None else assembly.weight(layout.sizes(x.a)),
        "objective": objective,
        "displacements": assembly.by_node(x.u.reshape(layout.u_shape)),
        "multipliers": multipliers.limits,
        "equation_multipliers": multipliers.equations,
        "bound_multipliers": multipliers.bounds,
    }
