"""Design codes: each is one pure function of a member's section, material, lengths and forces."""

from jrqp.codes.aisc360 import aisc360, aisc360_literal
from jrqp.codes.aisc_asd89 import aisc_asd89
from jrqp.codes.en1993 import SYMBOLS, en1993, en1993_literal
from jrqp.codes.member import Code
from jrqp.sections.section import PLATES

CODES = {
    "AISC360": Code(
        aisc360,
        PLATES,
        "AISC360 checks members to chapters D to H. It does not check connections, net sections, "
        "torsion, local forces, the strength of braces, fatigue or seismic rules.",
        aisc360_literal,
    ),
    "AISC-ASD89": Code(aisc_asd89, (), "AISC-ASD89 checks axial stress alone, and no connection."),
    "EN1993": Code(
        en1993,
        PLATES,
        "EN1993 checks members to 6.2 and 6.3 of EN 1993-1-1, with y for the strong axis. It does not check "
        "connections, net sections, torsion, local forces, shear lag, the strength of braces, fatigue, fire or "
        "seismic rules. A web that can buckle in shear is taken to have stiffeners at its supports.",
        en1993_literal,
        SYMBOLS,
    ),
}
# Those that check beams and their walls, under factored loads.
FOR_FRAMES = ("AISC360", "EN1993")
