"""What the item code of a stress response means for each kind of element."""

from jrqp.formats.nastran.cards import Card

_BAR = {2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 13, 14, 15}
# A CBEAM has ten items at each of its eleven stations.
_BEAM = {10 * station + item for station in range(11) for item in range(4, 10)}
_CENTRE = {9, 17}
# With corner output, a quadrilateral has seventeen items at its centre and at each corner.
_CENTRE_OF_FIVE = {11, 19}
_CORNERS = {item + 17 * corner for item in _CENTRE_OF_FIVE for corner in range(1, 5)}


def at_corners(response: Card, element: Card, output: str) -> bool:
    """Refuse an item that is not known. `output` holds the describers of the STRESS command."""
    item, name = response.integer(5, "the item code (ATTA)"), element.name
    if name in ("CROD", "CONROD", "CBAR", "CBEAM"):
        if item not in {"CBAR": _BAR, "CBEAM": _BEAM}.get(name, {2}):
            what = "normal stress" if name in ("CBAR", "CBEAM") else "axial stress (item 2)"
            raise response.refuse(f"only the {what} of a {name} is supported")
        return False
    cornered = name == "CQUADR" or (
        name == "CQUAD4" and any(w in output for w in ("CORN", "BILI", "SGAG", "CUBI"))
    )
    known = _CENTRE | (_CENTRE_OF_FIVE | _CORNERS if cornered else set())
    if item not in known or "MAXS" in output or "SHEA" in output:
        raise response.refuse(f"only von Mises' stress (items 9 and 17) of a {name} is supported")
    return item in _CORNERS
