"""The keys for shells, for links between nodes, and for what else a Nastran deck can say.

They come after all others, and have sheets of their own, so that no stored column takes on a meaning.
"""

from jrqp.keys import values as v
from jrqp.keys.key import Key

_WAYS = v.several_of(*v.DIRECTIONS)
_AXES = v.numbers("x1 x2 x3 y1 y2 y3")

# fmt: off
KEYS = (
    Key("materials.{material}.G", v.POSITIVE, "The shear modulus of beams and across shells, if not E/2(1 + nu).",
        unit="force/length^2", leaf="shear_modulus", absent=0, element="shear_modulus"),
    Key("node_axes.{node}", _AXES, "Its own x axis, and a vector in its xy plane. Its directions follow them.",
        leaf="node_axes", absent=0, sheet=("node_axes",)),

    Key("groups.{group}.shell", None, "For its shells.", sheet=("shell_groups",)),
    Key("groups.{group}.shell.stress_at", v.one_of("centre", "corners"), "Where stress is limited.", absent="centre"),
    Key("groups.{group}.shell.carries", v.one_of("all", "membrane", "bending"), "What has stiffness.", absent="all"),
    Key("groups.{group}.shell.inertia_factor", v.POSITIVE, "Its moment of inertia over t³/12.",
        leaf="inertia_factor", absent=1, element="inertia_factor"),
    Key("groups.{group}.shell.shear_factor", v.NOT_NEGATIVE, "Its thickness in shear over t: 5/6, or 0 for rigid.",
        leaf="shear_factor", absent=5 / 6, element="shear_factor"),
    Key("groups.{group}.shell.faces", v.numbers("bottom top"), "Where the two stresses are, over t.",
        leaf="faces", absent=(-0.5, 0.5), element="faces"),
    Key("elements.{element}.offset", v.NUMBER, "For a shell: from its nodes to its middle, along its normal.",
        unit="length", leaf="offset", absent=0, element="offset", sheet=("shell_offsets",),
        headers=("offset",)),
    Key("load_cases.{case}.pressures.{element}", v.NUMBER, "On a shell, along its normal.", unit="force/length^2",
        leaf="pressures", absent=0, element="pressure", loads=True, sheet=("pressures",), headers=("pressure",)),

    Key("groups.{group}.beam", None, "For its beams in space.", sheet=("beam_groups",)),
    Key("groups.{group}.beam.Iyz", v.NUMBER, "For the shape `general`: the product of inertia.",
        unit="length^4", leaf="product_inertia", absent=0, element="product_inertia"),
    Key("groups.{group}.beam.points", v.numbers("y1 z1 y2 z2 y3 z3 y4 z4"), "And where its stress is limited.",
        unit="length", leaf="stress_points", absent=0, element="stress_points"),
    Key("groups.{group}.beam.centroid", v.numbers("y z"), "And its centroid, from the line of its nodes.",
        unit="length", leaf="centroid", absent=0, element="centroid"),
    Key("groups.{group}.beam.axis", v.one_of("centroid", "shear centre"),
        "For a `nastran` shape: what lies on the line of its nodes.", absent="centroid"),
    Key("groups.{group}.beam.shear_factors", v.numbers("y z", v.NOT_NEGATIVE),
        "Its shear areas over its area, in place of its shape's; 0 for rigid.",
        leaf="shear_factors", absent=-1, element="shear_factors"),
    Key("groups.{group}.beam.twist_mass", v.SHARE, "The share of its inertia in twisting that lumped masses keep.",
        leaf="twist_mass", absent=0, element="twist_mass"),

    Key("mass_offsets.{node}", v.VECTOR, "From a node to the centre of its mass.",
        unit="length", leaf="mass_offsets", absent=0, sheet=("mass_offsets",)),
    Key("inertias.{node}", v.numbers("xx yy zz xy xz yz"), "The inertia tensor of that mass about its centre.",
        unit="weight*length^2", leaf="inertias", absent=0, sheet=("inertias",)),

    Key("rigid_links.{rigid}", None, "Nodes that move as one body with another.", sheet=("rigid_links",)),
    Key("rigid_links.{rigid}.node", v.name_of("node"), "The one that leads.", required=True),
    Key("rigid_links.{rigid}.nodes", v.names_of("node"), "Those that follow.", required=True),
    Key("rigid_links.{rigid}.directions", _WAYS, "In which they do; by default all."),
    Key("spread_links.{spread}", None, "A node that spreads its load over others, and stiffens none.",
        sheet=("spread_links",)),
    Key("spread_links.{spread}.node", v.name_of("node"), "The one that follows their mean motion.", required=True),
    Key("spread_links.{spread}.nodes", v.names_of("node"), "Those that take equal shares, as forces."),
    Key("spread_links.{spread}.directions", _WAYS, "In which it follows; by default all."),
    Key("spread_links.{spread}.shares.[share]", None, "Nodes with other shares.", sheet=("spread_shares",)),
    Key("spread_links.{spread}.shares.[share].nodes", v.names_of("node"), "Which.", required=True),
    Key("spread_links.{spread}.shares.[share].weight", v.POSITIVE, "The share of each.",
        leaf="spread_weights", absent=1, kept="entries"),
    Key("spread_links.{spread}.shares.[share].directions", _WAYS, "In which they take it; by default x, y and z."),
    Key("spring_links.{connector}", None, "Springs at a point that is joined rigidly to two nodes.",
        sheet=("spring_links",)),
    Key("spring_links.{connector}.nodes", v.names_of("node"), "The two, or one and then the ground.", required=True),
    Key("spring_links.{connector}.stiffness", v.by_direction(v.NOT_NEGATIVE), "Along and about its axes.",
        unit="force/length", required=True, leaf="link_stiffness"),
    Key("spring_links.{connector}.axes", _AXES, "As for `node_axes`; by default the global ones.",
        leaf="link_axes", absent=0, headers=("",)),
    Key("spring_links.{connector}.offset", v.VECTOR, "From halfway between its nodes to that point.",
        unit="length", leaf="link_offsets", absent=0),
    Key("equations.{equation}", None, "A sum of displacements that is zero. The first follows the others.",
        sheet=("equations",)),
    Key("equations.{equation}.stiffness", v.POSITIVE, "With it, the sum is instead the stretch of a spring.",
        unit="force/length", leaf="equation_stiffness", absent=0),
    Key("equations.{equation}.terms.[term]", None, "One displacement.", required=True, sheet=("equation_terms",)),
    Key("equations.{equation}.terms.[term].node", v.name_of("node"), "Whose.", required=True),
    Key("equations.{equation}.terms.[term].direction", v.one_of(*v.DIRECTIONS), "Which.", required=True),
    Key("equations.{equation}.terms.[term].factor", v.NUMBER, "Its factor.", required=True, leaf="term_factors"),

    Key("limits.displacement.[displacement].own_axes", v.FLAG, "Whether they are along each node's own axes.",
        absent=False),
    Key("analysis.hold_unresisted", v.FLAG, "Whether a node is held in a direction that nothing resists.",
        absent=False),
    Key("keep_start", v.FLAG, "Whether the search takes the starting sizes just as they are.", absent=False),
)
# fmt: on
