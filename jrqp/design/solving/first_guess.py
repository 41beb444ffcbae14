"""Where the search for a structure's sizes begins."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jrqp.arrays import Either, namespace, select
from jrqp.design.solving.multistart import Scatter
from jrqp.design.solving.problem import Task
from jrqp.design.solving.resizing import Start, resized
from jrqp.limits.family import Limits
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.structure import Structure
from jrqp.model.model import numbers_in_range
from jrqp.precision import tiny
from jrqp.sqp.functions import A, Point
from jrqp.sqp.iteration import first_state
from jrqp.sqp.problem import NLP
from jrqp.sqp.state import Multipliers, Options, State

MOST_ANALYSES = 6
CLOSE_ENOUGH = 0.01
# In second order, sizes at which the structure buckles are raised by e to this, a few more times.
RESCUE, MOST_RESCUES = 0.4, 10


class WarmStart(NamedTuple):
    """The variables to start from, and their multipliers if known."""

    a: Float[Either, "a"]
    multipliers: Multipliers | None


class Guess(NamedTuple):
    """The variables to start from, NaN if a number is out of range; and whether to scale them first."""

    a: A
    rescale: Bool[Array, ""]
    multipliers: Multipliers | None

    def ended_at(self, a: A) -> "Guess":
        """The same guess with other variables, which are not to be scaled."""
        return self._replace(a=a, rescale=namespace(self.rescale).zeros_like(self.rescale))


def given_start(structure: Structure) -> A:
    """The model's start. A group with none takes the geometric mean of the others, or one size for all."""
    model = structure.numbers
    xp, given = namespace(model), model.start > 0
    count = xp.maximum(xp.sum(given, dtype=model.start.dtype), 1)
    mean = xp.exp(xp.sum(xp.log(xp.where(given, model.start, 1))) / count)
    sizes = xp.where(given, model.start, xp.where(xp.any(given), mean, 10 * xp.max(model.lower)))
    if model.dimensions is not None:
        lower, start = model.dimension_lower, model.dimension_start
        middle = xp.sqrt(lower * xp.minimum(model.dimension_upper, 100 * lower))
        sizes = structure.of_variables(sizes, xp.where(start > 0, start, middle))
    a: A = sizes if model.shape_start is None else xp.concatenate([sizes, model.shape_start])
    return a


def in_range(structure: Structure) -> Bool[Array, ""]:
    """Whether the numbers pass the checks that a file gets."""
    numbers = structure.numbers
    least = structure.of_variables(numbers.lower, numbers.dimension_lower)
    return numbers_in_range(numbers) & (least > 0).all()


def first_guess(structure: Structure, warm: WarmStart | None, scatter: Scatter | None) -> Guess:
    """The warm start if it is usable, or else the model's; scattered if asked."""
    xp, a = namespace(structure, warm, scatter), given_start(structure)
    rescale = xp.asarray(not structure.setup.keep_start)
    if warm is not None:
        rescale = ~xp.all(xp.isfinite(warm.a))
        a = xp.where(rescale, a, warm.a)
    if scatter is not None:
        a, rescale = scatter.apply(a), rescale | scatter.moves
    return Guess(xp.where(in_range(structure), a, xp.nan), rescale, warm and warm.multipliers)


class Analysed(NamedTuple):
    """A point in equilibrium, whether it stands, and the rows of the limits that can scale a start."""

    x: Point
    stands: Bool[Array, ""]
    rows: list[Float[Array, "rows"]]

    @classmethod
    def of(cls, nlp: NLP, x: Point, stands: Bool[Array, ""]) -> "Analysed":
        """At a point whose equations were just solved."""
        return cls(x, stands, [family.value(x) for family in _scaling(nlp)])

    def all_rows(self, nlp: NLP) -> Float[Array, "limits"]:
        """With those of the other limits, which are evaluated now."""
        known = dict(zip(_scaling(nlp), self.rows, strict=True))
        rows = [
            known[part] if part in known else part.value(self.x) for part in nlp.limits.leaves()
        ]
        return jnp.concatenate(rows or [jnp.zeros(0)])


def _scaling(nlp: NLP) -> list[Limits]:
    return [part for part in nlp.limits.leaves() if isinstance(part, Limits) and part.scales_start]


def starting_state(task: Task, nlp: NLP, guess: Guess, here: Analysed, options: Options) -> State:
    """The solver's first state, from the analysis of a guess. A cold start of many sizes is resized."""
    start = Start(here.x, guess.multipliers)
    # Nothing is known of how a user's own functions follow the sizes.
    if task.structure.setup.resizes and task.objective is None and task.limits is None:
        start = resized(nlp, start, guess.rescale & here.stands)
    return first_state(nlp, start.x, options, start.multipliers)


def analysed(assembly: Assembly, nlp: NLP, guess: Guess) -> Analysed:
    """The guess within its bounds and in equilibrium.

    If asked, all sizes are scaled until the worst limit is just met.
    """
    is_size = jnp.arange(guess.a.size) < assembly.sizing
    # Frequencies do not follow a common factor, so a start that they may govern is never shrunk.
    shrinks = assembly.u_shape[0] and not assembly.structure.setup.frequency_modes

    second = bool(assembly.structure.setup.second)
    most = MOST_ANALYSES + MOST_RESCUES * second

    def analyse(carry: tuple) -> tuple:
        last, growth, last_growth, last_use, count = carry
        a = jnp.where(is_size, guess.a * jnp.exp(growth), guess.a)
        a = jnp.clip(a, nlp.lower, nlp.upper)
        u, stands = nlp.equations.settle(Point(a, jnp.zeros_like(last.x.u)))
        x = Point(a, jnp.where(stands, u, 0))
        here, stood = Analysed.of(nlp, x, stands), last.stands
        values = [jnp.zeros(0), *here.rows]
        use = jnp.log(jnp.maximum(1 + jnp.max(jnp.concatenate(values), initial=-1), tiny()))
        # A bar's stress falls as 1/size and a beam's faster: the secant finds the power.
        power = jnp.where(stood, (last_use - use) / (growth - last_growth), first_power)
        target = growth + use / jnp.clip(power, 1, 4)
        target = target if shrinks else jnp.maximum(target, 0)
        going = guess.rescale & stands & (jnp.abs(target - growth) > CLOSE_ENOUGH) & (power > 0.1)
        found = here, target, growth, use
        if second:
            # Back halfway to the last sizes that stood, or else up.
            retry = jnp.where(stood, (growth + last_growth) / 2, growth + RESCUE)
            found = select(stands, found, (select(stood, last, here), retry, last_growth, last_use))
            going |= guess.rescale & ~stands
        return *found, jnp.where(going, count + 1, most)

    zero: Float[Array, ""] = jnp.zeros(())
    first_power = 1 if assembly.structure.wiring.sizing is None else 3
    x = Point(guess.a, assembly.example().u)
    blank = Analysed(x, jnp.array(False), [jnp.zeros(family.count(x)) for family in _scaling(nlp)])
    start = (blank, zero, zero, zero, jnp.int32(0))
    end: Analysed = lax.while_loop(lambda carry: carry[4] < most, analyse, start)[0]
    return end
