"""What a design code is given of one member in one combination."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
from jaxtyping import Array, Float

# A quantity of one member. Some have an entry for each of its limit states.
Number = Float[Array, "..."]
Ratios = Mapping[str, Number]


class Material(NamedTuple):
    """Young's modulus, and the yield stress."""

    E: Number
    Fy: Number


class _FourLengths(NamedTuple):
    """The entries that `Lengths` unpacks into."""

    member: Number
    strong: Number
    weak: Number
    unbraced: Number


@jax.tree_util.register_pytree_node_class
class Lengths(_FourLengths):
    """A member's own length, its effective lengths for buckling about z and y, and that between lateral braces.

    `twist`, the effective length for torsional buckling, is no entry of the tuple, so it still unpacks into four.
    """

    twist: Number

    def __new__(
        cls,
        member: Number,
        strong: Number,
        weak: Number,
        unbraced: Number,
        twist: Number | None = None,
    ) -> "Lengths":
        """By default, what braces it sideways holds its twist too."""
        lengths = super().__new__(cls, member, strong, weak, unbraced)
        lengths.twist = unbraced if twist is None else twist
        return lengths

    def _replace(self, **lengths: Number) -> "Lengths":
        return Lengths(**self._asdict() | {"twist": self.twist} | lengths)

    def tree_flatten(self) -> tuple[tuple[Number, ...], None]:
        """For JAX."""
        return (*self, self.twist), None

    @classmethod
    def tree_unflatten(cls, _: None, lengths: tuple[Number, ...]) -> "Lengths":
        """For JAX."""
        return cls(*lengths)


class Forces(NamedTuple):
    """The largest magnitude of each along the member, and Cb for the shape of its diagram of Mz.

    Where the flanges are braced unalike, each is checked in turn, under the Mz that compresses it.
    """

    tension: Number
    compression: Number
    Mz: Number
    My: Number
    Vy: Number
    Vz: Number
    T: Number
    Cb: Number


class Context(NamedTuple):
    """What a code is given besides, if its function has a fifth parameter with no default.

    Attributes:
        C1: The member's elastic critical moment over that under a uniform moment.
        Cm_lateral: The equivalent uniform moment factor of EN 1993's table B.3, over its unbraced length.
        Cm_strong: That between its braces about the strong axis.
        Cm_weak: And of the other moment, between those about the weak axis.
        kc: The correction factor of its table 6.6, over its unbraced length.
        gamma_M0: This and the next five are the keys of `national`.
        gamma_M1: The partial factor for buckling.
        eta: The factor on a web's shear area.
        lambda_LT0: The slenderness up to which a beam does not buckle sideways.
        beta: The other parameter of those curves.
        modified: 1 if the factor f applies to them, and else 0.
        MPa: One megapascal in the model's units; zero if it names none.
        mm: Likewise, one millimetre.
        nominal_Fy: The yield stress that its steel is named by, whatever its thickness.
    """

    C1: Number
    Cm_lateral: Number
    Cm_strong: Number
    Cm_weak: Number
    kc: Number
    gamma_M0: Number
    gamma_M1: Number
    eta: Number
    lambda_LT0: Number
    beta: Number
    modified: Number
    MPa: Number
    mm: Number
    nominal_Fy: Number


# Those of its fields that are leaves of a model, with their defaults. That of eta follows the steel.
NATIONAL = {"gamma_M0": 1.0, "gamma_M1": 1.0, "eta": 0.0, "lambda_LT0": 0.4, "beta": 0.75}


@dataclass(frozen=True)
class Code:
    """A design code: the function that checks one member, and what is said of it in results.

    Attributes:
        check: `(section, material, lengths, forces)` to demand over capacity by the name of each
            clause: one number, or several if the clause has several limit states. It may take a `Context` too.
        reads: The properties of a section that it needs beyond those of bending; None to find out.
        scope: What it leaves out, which is told with each result.
        literal: For results: a `check` that passes the same members, and gives only the clauses that apply.
        symbols: Pairs of jrqp's symbol for something that it is given, and its own.
    """

    check: Callable[..., Ratios]
    reads: tuple[str, ...] | None = None
    scope: str = ""
    literal: Callable[..., Ratios] | None = None
    symbols: tuple[tuple[str, str], ...] = ()

    @property
    def takes_context(self) -> bool:
        """Whether `check` needs a fifth argument."""
        try:
            inspect.signature(self.check).bind(*range(4))
        except TypeError:
            return True
        except ValueError:  # it has no signature to read
            pass
        return False
