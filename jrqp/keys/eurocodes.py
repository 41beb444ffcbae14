"""The keys for the Eurocodes. Like those for buildings, they have sheets of their own."""

from jrqp.keys import values as v
from jrqp.keys.key import Key

# What `combine` reads of `national`, with the values that EN 1990 recommends for offices.
COMBINING = {
    "gamma_G": 1.35,
    "gamma_Q": 1.5,
    "psi_live": 0.7,
    "psi_snow": 0.5,
    "psi_wind": 0.6,
    "psi2_live": 0.3,
}
_ABOUT = (
    "the factor on dead loads that do harm", "that on the other loads", "ψ0 of live loads", "ψ0 of snow", "ψ0 of wind",
    "ψ2 of live loads, beside an earthquake",
)  # fmt: skip

# fmt: off
KEYS = (
    Key("materials.{material}.grade", v.one_of("S235", "S275", "S355", "S420", "S460"),
        "Gives `yield`, and how that falls with a section's thickness.", sheet=("grades",), headers=("grade",)),
    Key("analysis.sway", v.POSITIVE, "For the method `EN1993`: the sway imperfection φ, if not 5.3.2's.", leaf="sway"),
    Key("national", None, "Choices that the Eurocodes leave to each country."),
    Key("national.gamma_M0", v.POSITIVE, "The partial factor for cross-sections; by default 1.", leaf="gamma_M0"),
    Key("national.gamma_M1", v.POSITIVE, "That for buckling; by default 1.", leaf="gamma_M1"),
    Key("national.eta", v.POSITIVE, "η, on the shear area of a web; by default 1.2, and 1 above S460.",
        leaf="eta"),
    Key("national.lambda_LT0", v.POSITIVE, "The plateau of the curves of 6.3.2.3; by default 0.4.", leaf="lambda_LT0"),
    Key("national.beta", v.POSITIVE, "Their β; by default 0.75.", leaf="beta"),
    Key("national.modified", v.FLAG, "Whether the factor f applies to them; by default it does.", absent=True),
    *(
        Key(f"national.{name}", v.SHARE if name.startswith("psi") else v.POSITIVE,
            f"For `combine`: {about}; by default {value}.")
        for (name, value), about in zip(COMBINING.items(), _ABOUT, strict=True)
    ),
    Key("national.kc", v.one_of("table", "C1"), "The kc in that factor f: by table 6.6, or 1/√C1.", absent="table"),
)
# fmt: on
