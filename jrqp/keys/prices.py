"""The keys for what a design costs besides its weight: money, carbon, and sections to order."""

from jrqp.keys import values as v
from jrqp.keys.key import Key

# What can be minimised, and the leaves that each follows from besides the weight.
TOTALS = {"weight": (), "cost": ("price", "paint"), "carbon": ("carbon",)}
_RATES = (
    ("price", "1/weight", "The cost of a unit of weight."),
    ("carbon", "1/weight", "The embodied carbon of a unit of weight."),
    ("paint", "1/length^2", "The cost of a unit of outer surface."),
)

# fmt: off
KEYS = (
    Key("materials.{material}.rates", None, "Its prices, in money and in carbon.", sheet=("material_rates",)),
    *(
        Key(f"materials.{{material}}.rates.{name}", v.NOT_NEGATIVE, about, unit=unit, leaf=name, absent=0, element=name)
        for name, unit, about in _RATES
    ),
    Key("groups.{group}.rates", None, "Prices in place of the material's.", sheet=("group_rates",)),
    *(
        Key(f"groups.{{group}}.rates.{name}", v.NOT_NEGATIVE, about, unit=unit, leaf=name, absent=0)
        for name, unit, about in _RATES
    ),
    Key("minimize", v.one_of(*TOTALS), "What `optimize` makes least.", absent="weight"),
    Key("limits.sections.[variety]", None, "A cap on the number of different sections.", sheet=("section_limits",)),
    Key("limits.sections.[variety].max", v.COUNT, "The most.", required=True),
    Key("limits.sections.[variety].groups", v.names_of("group"), "Among which; by default all that have tables."),
)
# fmt: on
