"""The design codes of a model, as arguments of a program."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.arrays import maximum
from jrqp.autodiff import is_traced
from jrqp.codes import CODES
from jrqp.codes.grades import at_thickness
from jrqp.codes.member import Code, Context, Forces, Lengths, Material
from jrqp.compiling.capture import Captured, capture
from jrqp.errors import ModelError
from jrqp.model.model import Model, topology_of
from jrqp.precision import float_type
from jrqp.sections.profiles import PROPERTIES, TABLE
from jrqp.sections.section import BENDING, FAMILIES, Section


class Steel(NamedTuple):
    """A member's material, and what a code's arguments need besides its section and its forces."""

    material: Material
    grade: Float[Array, "3 steps"] | None
    national: Float[Array, "fields"] | None

    def of(self, section: Section, literal: bool = True) -> Material:
        """With the yield stress for that thickness."""
        return (
            self.material
            if self.grade is None
            else at_thickness(self.material, section, self.grade, literal)
        )

    def unpacked(self, forces: Forces) -> tuple[Forces, Context | None]:
        """Of one flange, whose Cb may be a row as in `Demands`: the forces with Cb alone, and any context."""
        if self.national is None:
            return forces, None
        factor, *others = forces.Cb
        return forces._replace(Cb=factor), Context(*others, *self.national)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ReadCode:
    """A code, and if it is a user's its function as it was when it was read."""

    function: Captured | None
    name: str = field(metadata={"static": True})
    clauses: tuple[tuple[str, int], ...] = field(metadata={"static": True})  # with their lengths
    reads: tuple[str, ...] = field(metadata={"static": True})
    family: int | None = field(
        default=None, metadata={"static": True}
    )  # if all its sections share one

    def ratios(
        self, section: Section, steel: Steel, lengths: Lengths, forces: Forces, literal: bool
    ) -> list[Float[Array, "states"]]:
        """For each clause. Results take the `literal` form, if the code has one."""
        material, (forces, context) = steel.of(section, literal), steel.unpacked(forces)
        if self.function is None:
            code = CODES[self.name]
            section = dataclasses.replace(section, family=self.family or section.family)
            check = (literal and code.literal) or code.check
            found = check(section, material, lengths, forces, *[context] * code.takes_context)
            # A literal form may have other limit states, of which results show only the worst.
            return [
                jnp.ravel(ratios)
                if jnp.size(ratios) == states
                else jnp.full(states, maximum(ratios))
                for ratios, (_, states) in zip(found.values(), self.clauses, strict=True)
            ]
        given = [getattr(section, key) for key in PROPERTIES]
        given += [*material, *lengths, lengths.twist, *forces, *(context or ())]
        read = zip(given, self.function.operations.read, strict=False)
        return self.function([jnp.asarray(x, float_type()) for x, used in read if used])


def read_codes(model: Model) -> tuple[ReadCode, ...]:
    """The codes in use."""
    found = tuple(
        dataclasses.replace(_built_in(name, float_type()), family=_family(model, name))
        if CODES.get(name) is code
        else _read(name, code)
        for name, code in topology_of(model).codes.items()
    )
    for group, name in zip(model.groups, topology_of(model).code_of, strict=True) if found else ():
        for code in (code for code in found if code.name == name and code.function):
            if missing := [key for key in code.reads if key not in set(_supplied(model, group))]:
                raise ModelError(
                    f"groups.{group}.code: {name} reads {', '.join(missing)}, which its section lacks"
                )
    return found


def _family(model: Model, code: str) -> int | None:
    topology, found = topology_of(model), set()
    for group, shape, name in zip(model.groups, topology.shape_of, topology.code_of, strict=True):
        if name == code and group in topology.choices:
            found |= set(topology.choices[group].column("family").astype(int).tolist())
        elif name == code:
            found.add(FAMILIES.get(shape))
    return found.pop() if len(found) == 1 else None


@cache
def _built_in(name: str, dtype: np.dtype) -> ReadCode:
    reads = (*BENDING, *(CODES[name].reads or ()))
    return dataclasses.replace(_read(name, CODES[name]), function=None, reads=reads)


def _read(name: str, code: Code) -> ReadCode:
    clauses: list[tuple[str, int]] = []

    def ratios(section: list[Array], *rest: Any) -> list[Array]:
        found = code.check(Section(**dict(zip(PROPERTIES, section, strict=True))), *rest)
        if not isinstance(found, dict) or not found:
            raise ModelError(
                f"code {name!r}: must return a dict of ratios by the name of each clause"
            )
        results = [jnp.ravel(jnp.asarray(ratio, float_type())) for ratio in found.values()]
        clauses.extend((str(clause), len(x)) for clause, x in zip(found, results, strict=True))
        return results

    one: Any = np.ones((), float_type())
    others = Material(one, one), Lengths(*[one] * 5), Forces._make([one] * len(Forces._fields))
    context = [Context._make([one] * len(Context._fields))] * code.takes_context
    function, _ = capture(ratios, [one] * len(PROPERTIES), *others, *context, prune=True)
    if is_traced(function):
        raise ModelError(f"code {name!r}: closes over a traced value")
    reads = (key for key, used in zip(PROPERTIES, function.operations.read, strict=False) if used)
    return ReadCode(function, name, tuple(clauses), tuple(reads))


def _supplied(model: Model, group: str) -> Iterator[str]:
    """The properties that a group's section has. A shape of the user's is checked as it is read."""
    topology = topology_of(model)
    place = topology.places["group"][group]
    if (shape := topology.section_shapes.get(topology.shape_of[place])) is TABLE:
        known = [column.all() for column in topology.choices[group].values.T]
        yield from (
            key for key, given in zip(PROPERTIES, known, strict=True) if given or key == "circular"
        )
    elif shape is not None:
        solid = shape.shear is not None and shape.plates is None
        yield from (key for key in PROPERTIES if not solid or key not in CODES["AISC360"].reads)  # type: ignore[operator]
    else:
        yield "area"
        if (place,) in topology.words["groups.{group}.gyration"]:
            yield from ("Iz", "Iy")
        if (place,) in topology.words["groups.{group}.section.inertia"]:
            yield from ("Iz", "Iy", "Sz", "Sy")
