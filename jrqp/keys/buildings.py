"""The keys for the members, floors and loads of buildings.

They come last, and have sheets of their own, so that no stored column takes on a meaning.
"""

from jrqp.keys import values as v
from jrqp.keys.key import Key

LOAD_KINDS = ("dead", "live", "roof", "snow", "wind", "earthquake")
_WAYS = v.several_of("strong", "weak", "twist", "top", "bottom")
_AREA = "load_cases.{case}.area_loads.[area]"

# fmt: off
KEYS = (
    Key("groups.{group}.flanges", None, "For a code: the length between the braces of one flange, as under a deck.",
        sheet=("flanges",)),
    Key("groups.{group}.flanges.top", v.POSITIVE, "Of the upper one, or in a column of that along local y.",
        unit="length", leaf="unbraced_top", absent=0, element="unbraced_top"),
    Key("groups.{group}.flanges.bottom", v.POSITIVE, "Of the other.",
        unit="length", leaf="unbraced_bottom", absent=0, element="unbraced_bottom"),
    Key("groups.{group}.depth", None, "For a table: a range for the depth of its sections.", sheet=("depths",)),
    Key("groups.{group}.depth.min", v.POSITIVE, "The least.", unit="length"),
    Key("groups.{group}.depth.max", v.POSITIVE, "The greatest.", unit="length"),
    Key("splices", None, "What holds wherever a column changes its group."),
    Key("splices.same_series", v.FLAG, "Whether it keeps its series, such as W14.", absent=False),
    Key("splices.heavier_below", v.FLAG, "Whether it is no lighter below than above.", absent=False),

    Key("braces.[brace]", None, "Braces that the model does not show, or that are not to count.", sheet=("braces",)),
    Key("braces.[brace].elements", v.names_of("element or group", or_all=True), "Of which beams.", required=True),
    Key("braces.[brace].nodes", v.names_of("node"), "Where; by default at all their nodes."),
    Key("braces.[brace].holds", _WAYS, "In which ways they are braced there."),
    Key("braces.[brace].frees", _WAYS, "In which they are not."),

    Key("diaphragms.{diaphragm}", None, "A floor that is rigid in its plane.", sheet=("diaphragms",)),
    Key("diaphragms.{diaphragm}.level", v.NUMBER, "The height of all its nodes.", unit="length"),
    Key("diaphragms.{diaphragm}.nodes", v.names_of("node"), "Or else those nodes."),

    Key(_AREA, None, "A pressure on a floor, a roof or a wall, which the beams in its plane carry.",
        loads=True, sheet=("area_loads",)),
    Key(f"{_AREA}.pressure", v.VECTOR, "Along the global axes.",
        unit="force/length^2", required=True, loads=True, headers=("",)),
    Key(f"{_AREA}.level", v.NUMBER, "The height of the whole floor that it is on.", unit="length"),
    Key(f"{_AREA}.nodes", v.names_of("node"), "Or else the corners of the area, in order."),
    Key(f"{_AREA}.span", v.one_of("x", "y", "z"), "The way that the deck spans; by default both ways."),
    Key(f"{_AREA}.projected", v.FLAG, "Whether it is for a unit of area as seen along the load, as snow is.",
        absent=False),
    Key("load_cases.{case}.kind", v.one_of(*LOAD_KINDS), "What it is, for `combine`.",
        sheet=("load_kinds",), headers=("kind",)),
    Key("combine", v.one_of("ASCE7", "EN1990"),
        "Adds the combinations of ASCE 7-16 or of EN 1990, for strength and for service."),
    Key("sds", v.NOT_NEGATIVE, "For ASCE 7: SDS, from which an earthquake's vertical effect follows."),
)
# fmt: on
