"""The properties of sections with rounded corners, from their dimensions, as rows of a table."""

from math import pi

Row = dict[str, float]

# A fillet of unit radius: its area, how far its centroid is from the corner, and its own second moment.
_AREA = 1 - pi / 4
_CENTRE = (10 - 3 * pi) / (12 - 3 * pi)
_INERTIA = 1 / 3 - pi / 16 - 1 / (36 - 9 * pi)


def _fillets(radius: float, corner: float, inward: bool = True) -> tuple[float, float]:
    """The second moment and the plastic modulus of four, whose corners are this far from the axis."""
    area, arm = 4 * _AREA * radius**2, corner + (-1 if inward else 1) * _CENTRE * radius
    return 4 * _INERTIA * radius**4 + area * arm**2, area * arm


def _with_moduli(row: Row, h: float, b: float) -> Row:
    return row | {"Sz": 2 * row["Iz"] / h, "Sy": 2 * row["Iy"] / b}


def rolled_i(h: float, b: float, tw: float, tf: float, r: float) -> Row:
    """An I with root radius r. Its torsion constant is El Darwish and Johnston's."""
    web = h - 2 * tf
    strong, weak = _fillets(r, web / 2), _fillets(r, tw / 2, inward=False)
    thin, round_ = tw / tf, r / tf
    junction = -0.042 + 0.2204 * thin + 0.1355 * round_ - 0.0865 * round_ * thin - 0.0725 * thin**2
    inscribed = ((tf + r) ** 2 + (r + tw / 4) * tw) / (2 * r + tf)
    row = {
        "A": 2 * b * tf + web * tw + 4 * _AREA * r**2,
        "Iz": (b * h**3 - (b - tw) * web**3) / 12 + strong[0],
        "Iy": (2 * tf * b**3 + web * tw**3) / 12 + weak[0],
        "J": (2 * b * tf**3 + web * tw**3) / 3 + 2 * junction * inscribed**4 - 0.42 * tf**4,
        "Zz": b * tf * (h - tf) + tw * web**2 / 4 + strong[1],
        "Zy": tf * b**2 / 2 + web * tw**2 / 4 + weak[1],
        "web": (web - 2 * r) / tw,
    }
    return _with_moduli(row, h, b)


def _rounded_rectangle(h: float, b: float, r: float) -> tuple[float, float, float]:
    """Its area, and its second moment and plastic modulus about the axis along b."""
    inertia, plastic = _fillets(r, h / 2)
    return h * b - 4 * _AREA * r**2, b * h**3 / 12 - inertia, b * h**2 / 4 - plastic


def hot_finished_box(h: float, b: float, t: float, r: float) -> Row:
    """The properties of a box by EN 10210-2, with an outer radius r, and an inner one of t."""
    row = Row()
    for axis, deep, wide in (("z", h, b), ("y", b, h)):
        outer, inner = (
            _rounded_rectangle(deep, wide, r),
            _rounded_rectangle(deep - 2 * t, wide - 2 * t, t),
        )
        keys = "A", f"I{axis}", f"Z{axis}"
        row |= {key: whole - hole for key, whole, hole in zip(keys, outer, inner, strict=True)}
    middle = (r + t) / 2
    around = 2 * (h + b - 2 * t) - 2 * middle * (4 - pi)
    enclosed = (h - t) * (b - t) - middle**2 * (4 - pi)
    row["J"] = t**3 * around / 3 + 4 * enclosed**2 * t / around
    row["St"] = row["J"] / (t + 2 * enclosed / around)
    return _with_moduli(row, h, b) | {"web": h / t - 3, "flange": b / t - 3}
