"""A structure near one design, as a sum of terms that each depend on one group's choice.

A member's check is evaluated exactly for every section, at its present forces. How those forces and
all other limits follow the stiffness of each group comes from their derivatives.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import split, worst
from jrqp.compiling.program import Static, compiled
from jrqp.design.discrete.ratings import Check, Governing
from jrqp.design.solving.problem import Task
from jrqp.elements.base import MemberType
from jrqp.limits.local import LocalLimits
from jrqp.limits.spectral import SpectralLimits
from jrqp.limits.strength import StrengthLimits
from jrqp.mechanics.assembly import Assembly
from jrqp.precision import tiny
from jrqp.sqp.functions import Point, Smooth

# Members that are within a few percent of a group's worst share in its derivative.
SHARPNESS = 30
HOPELESS = 1e3
MOST_CANDIDATE_ROWS = 4096
# Rows are kept that could come to govern when each variable changes by about this share.
REACH = 0.3
# A row that can rise no further than this above another adds nothing to it.
TWINS = 1e-3


class Choices(NamedTuple):
    """What can be chosen. Each choice sets up to four of the solver's variables.

    Attributes:
        variables: (choice, slot), with -1 for none.
        values: (choice, option, slot).
        linear: (choice): whether it is a shape variable, which has no reciprocal.
        sections: (table, option, property), for the first choices, which are from tables.
        table_of: For each group of the structure, its place among those, or their number.
    """

    variables: Int[np.ndarray, "choices slots"]
    values: Float[np.ndarray, "choices options slots"]
    linear: Bool[np.ndarray, "choices"]
    sections: Float[np.ndarray, "tables options properties"]
    table_of: Int[np.ndarray, "groups"]


class Approximation(NamedTuple):
    """A forecast of the objective and the limits, as a sum of one term for each group's choice.

    Row 0 is the objective over its present value, and the rest are limits that must not pass zero.

    First comes a row for each table's members, and then some of the other limits, whose places are `kept`.
    """

    base: Float[Array, "rows"]
    effects: Float[Array, "choices options rows"]
    distances: Float[Array, "choices options"]
    kept: Int[Array, "kept"]

    def with_sections(self, used: Float[np.ndarray, "tables options"]) -> "Approximation":
        """With what each section would use at the present forces. It has NumPy leaves."""
        effects, tables = np.array(self.effects), np.arange(len(used))
        effects[tables, :, 1 + tables] += np.log(np.clip(used, 1 / HOPELESS, HOPELESS))
        return self._replace(effects=effects)  # type: ignore[arg-type]

    def with_objective(self, changes: Float[np.ndarray, "tables options"]) -> "Approximation":
        """With more that each section adds to the objective."""
        effects = np.array(self.effects)
        effects[: len(changes), :, 0] += changes
        return self._replace(effects=effects)  # type: ignore[arg-type]

    def with_rows(self, base: np.ndarray, effects: np.ndarray) -> "Approximation":
        """With further limits."""
        dtype = self.base.dtype
        return self._replace(
            base=np.append(self.base, base).astype(dtype),  # type: ignore[arg-type]
            effects=np.concatenate([self.effects, effects], axis=2).astype(dtype),  # type: ignore[arg-type]
        )


def _linearised(
    family: Smooth, assembly: Assembly, x: Point, follow: Float[Array, "u a"]
) -> tuple[Float[Array, "rows"], Float[Array, "rows a"]]:
    """Its rows, and their slopes as the displacements follow."""
    if isinstance(family, LocalLimits) and family.is_local and assembly.is_fixed:
        values, slopes = family.linearised(x)
        return values, slopes.reduced(assembly.readings, follow)
    # Modes are found once, and not again for the derivatives.
    near = family.near(x) if isinstance(family, SpectralLimits) else family
    return near.value(x), near.reduced(x, follow)


@compiled
def approximate(
    task: Task,
    x: Point,
    choices: Choices,
    present: Int[Array, "tables"],
    factors: Float[Array, "rows"],
    kept: Static[int],
) -> tuple[Approximation, Check | None]:
    """The `Approximation` around a point in equilibrium, at which each table has its `present` option.

    It follows the members' checks, and as many other limits as are `kept`.

    The `factors` multiply what each row of the limits uses. Each table's row still lacks what its own section
    changes, which `with_sections` adds from the checks that come second.
    """
    structure, assembly, count = task.structure, Assembly(task.structure), len(choices.sections)
    nlp, sections = task.nlp(assembly), choices.sections[jnp.arange(count), present]
    families, situations = nlp.limits.leaves(), len(structure.setup.strength)
    scales = split(factors, *(family.count(x) for family in families[:-1]))
    members = {
        place: jnp.ones((situations, len(wiring.nodes)))
        for place, wiring in enumerate(structure.wiring.blocks)
        if situations and isinstance(structure.kind(place), MemberType)
    }
    for family, scale in zip(families, scales, strict=False):
        if isinstance(family, StrengthLimits) and family.span.block in members:
            # All of an element's checks of strength have one factor.
            members[family.span.block] = scale.reshape(family.span.shape)[0, :, :, 0]
    table_of = jnp.asarray(choices.table_of)
    governing = members and Governing(assembly.at(x.a), x, table_of, sections, members)
    follow = nlp.equations.factor(x).solve(-nlp.equations.jacobian_a(x))
    used, values, slopes = jnp.zeros(count), [jnp.zeros(0)], [jnp.zeros((0, x.a.size))]
    places, end = [np.zeros(0, np.int32)], 0
    for family, scale in zip(families, scales, strict=False):
        end += len(scale)
        if governing and isinstance(family, StrengthLimits) and family.span.block in members:
            block, shape = family.span.block, family.span.shape
            usage = worst(family.usage(x) * scale.reshape(shape), axis=(0, 3))
            used = jnp.maximum(used, governing.most(block, usage))
            if not structure.setup.smooth and count == len(choices.table_of):
                continue
            scale *= jnp.broadcast_to((governing.tables[block] == count)[:, None], shape).ravel()
        rows, along = _linearised(family, assembly, x, follow)
        values.append((1 + rows) * scale - 1)
        slopes.append(along * scale[:, None])
        places.append(np.arange(end - len(scale), end, dtype=np.int32))
    limits, along = jnp.concatenate(values), jnp.concatenate(slopes)
    chosen = _governing(limits, along * x.a[None], kept.value)
    if len(chosen) < len(limits):
        chosen = jnp.append(chosen, _first_to_bind(limits, along * x.a[None], choices.variables))
    objective, drawn, checks = nlp.objective.value(x), jnp.zeros((count, x.a.size)), None
    if governing:
        now = jnp.maximum(worst(governing.used, axis=1), tiny() ** 0.1)[:, None]
        weights = (governing.used / now) ** (SHARPNESS - 1)
        total = jnp.maximum(jnp.sum(weights * governing.used, axis=1, keepdims=True), tiny() ** 0.5)
        drawn = jnp.sum(weights[..., None] * governing.slopes(follow), axis=1) / total
        truth = jnp.where(used[:, None] > 0, used[:, None] / now, 1)
        checks = governing.checks._replace(factor=governing.checks.factor * truth)
    every = [nlp.objective.reduced(x, follow) / jnp.abs(objective[0]), drawn, along[chosen]]
    logarithmic = jnp.arange(1 + count + len(chosen)) - 1 < count
    effects, distances = _effects(jnp.vstack(every), x, choices, logarithmic)
    base = jnp.concatenate([jnp.sign(objective), jnp.zeros(count), limits[chosen]])
    effects, rows = jnp.nan_to_num(effects, nan=HOPELESS), jnp.concatenate(places)[chosen]
    return Approximation(base, effects, distances, rows), checks


def _governing(values: Array, slopes: Array, count: int) -> Int[Array, "count"]:
    """Rows that are each the most able to rise above zero and above those taken before."""
    if len(values) <= count:
        return jnp.arange(len(values), dtype=np.int32)
    spread = REACH * jnp.sum(jnp.abs(slopes), axis=1)
    near = lax.top_k((values + spread).astype(np.float32), min(len(values), MOST_CANDIDATE_ROWS))[1]
    values, slopes = values[near], slopes[near]

    def take(room: Array, _: None) -> tuple[Array, Array]:
        row = jnp.argmax(room)
        apart = REACH * jnp.sum(jnp.abs(slopes - slopes[row][None]), axis=1)
        above = values - values[row] + apart
        # A twin of a row that is taken comes after even those that are far from governing.
        room = jnp.where(above < TWINS, room - HOPELESS, jnp.minimum(room, above))
        return room.at[row].set(-jnp.inf), near[row]

    return lax.scan(take, values + spread[near], length=count)[1]


def _first_to_bind(
    values: Array, slopes: Array, variables: Int[np.ndarray, "choices slots"]
) -> Int[Array, "choices"]:
    """For each choice, the row that stops it as it shrinks, however far that row is from governing now."""
    rises = jnp.sum(jnp.where(variables[None] >= 0, jnp.maximum(-slopes[:, variables], 0), 0), 2)
    return jnp.argmax(rises / jnp.maximum(-values, REACH)[:, None], axis=0).astype(np.int32)


def _effects(
    slopes: Float[Array, "rows a"], x: Point, choices: Choices, logarithmic: Bool[Array, "rows"]
) -> tuple[Array, Array]:
    """A limit that falls with a size does so as its reciprocal, and weight rises in proportion.

    The force that a member draws goes by ratios of stiffness, and so by logarithms.
    """
    real, linear = choices.variables >= 0, choices.linear[:, None, None]
    slopes = jnp.where(real[None], slopes[:, choices.variables], 0)
    here = jnp.where(real, x.a[choices.variables], 1)[:, None]
    step = jnp.where(real[:, None], choices.values - here, 0)
    growth = jnp.where(linear, 1, 1 + step / jnp.where(linear, 1, here))
    by_logarithm = jnp.where(linear, step, here * jnp.log(growth))
    rising = jnp.where((jnp.arange(step.shape[2]) == 0)[None, None], step, by_logarithm)

    def along(changes: Array, slopes: Array) -> Array:
        return jnp.einsum("jcp,rjp->jcr", changes, slopes)

    usual = along(rising, jnp.maximum(slopes, 0)) + along(step / growth, jnp.minimum(slopes, 0))
    logarithmic = logarithmic.at[0].set(False)[None, None]
    distances = jnp.sum(jnp.log(growth) ** 2, axis=2) / jnp.sum(real, axis=1)[:, None]
    return jnp.where(logarithmic, along(by_logarithm, slopes), usual), distances
