"""Meshes of shells, and MacNeal and Harder's problems on them."""

import numpy as np

CLAMPED = ["x", "y", "z", "rx", "ry", "rz"]
# What a plane of symmetry across each axis holds.
MIRROR = {"x": ["x", "ry", "rz"], "y": ["y", "rx", "rz"], "z": ["z", "rx", "ry"]}


def mesh(place, across, along, thickness, modulus=1e4, nu=0.3, triangles=False, held=None):
    """Nodes "i,j" at `place(r, s)` for r and s from 0 to 1, fixed in the directions `held(r, s)`."""
    spots = {
        f"{i},{j}": (i / across, j / along) for i in range(across + 1) for j in range(along + 1)
    }
    faces = []
    for i, j in np.ndindex(across, along):
        a, b, c, d = f"{i},{j}", f"{i + 1},{j}", f"{i + 1},{j + 1}", f"{i},{j + 1}"
        cut = [[a, b, c], [a, c, d]] if (i + j) % 2 else [[a, b, d], [b, c, d]]
        faces += cut if triangles else [[a, b, c, d]]
    return {
        "format": "jrqp/1",
        "materials": {"metal": {"E": modulus, "nu": nu, "density": 1.0}},
        "nodes": {name: [float(x) for x in place(*spot)] for name, spot in spots.items()},
        "supports": {name: held(*spot) for name, spot in spots.items()} if held else {},
        "groups": {"skin": {"material": "metal", "min": thickness / 100, "start": thickness}},
        "elements": {
            str(k): {"type": "shell", "nodes": face, "group": "skin"}
            for k, face in enumerate(faces)
        },
        "load_cases": {"1": {}},
    }


def along_edge(names, total):
    """The nodal forces of a uniform load on evenly spaced nodes."""
    shares = np.ones(len(names)) / (len(names) - 1)
    shares[[0, -1]] /= 2
    return {
        name: (share * np.array(total)).tolist() for name, share in zip(names, shares, strict=True)
    }


def roof(n, **options):
    """A quarter of Scordelis and Lo's. Each problem is a document, a node, an axis and how far it moves."""

    def place(r, s):
        return 25 * np.sin(np.radians(40 * r)), 25 * s, 25 * np.cos(np.radians(40 * r))

    def held(r, s):
        return MIRROR["x"] * (r == 0) + MIRROR["y"] * (s == 0) + ["x", "z"] * (s == 1)

    document = mesh(place, n, n, 0.25, 4.32e8, 0, held=held, **options)
    document["load_cases"]["1"]["gravity"] = [0, 0, -360]
    return document, f"{n},0", 2, -0.3024


def cylinder(n, **options):
    """An eighth of the pinched one."""

    def place(r, s):
        return 300 * np.sin(np.pi * r / 2), 300 * s, 300 * np.cos(np.pi * r / 2)

    def held(r, s):
        return (
            MIRROR["x"] * (r == 0)
            + MIRROR["z"] * (r == 1)
            + MIRROR["y"] * (s == 0)
            + ["x", "z"] * (s == 1)
        )

    document = mesh(place, n, n, 3, 3e6, held=held, **options)
    document["load_cases"]["1"]["forces"] = {"0,0": [0, 0, -0.25]}
    return document, "0,0", 2, -1.8248e-5


def hemisphere(n, **options):
    """A quarter of the pinched one with a hole."""

    def place(r, s):
        around, up = np.pi * r / 2, np.radians(72 * s)
        return 10 * np.array([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])

    def held(r, s):
        return MIRROR["y"] * (r == 0) + MIRROR["x"] * (r == 1) + ["z"] * ((r, s) == (0, 1))

    document = mesh(place, n, n, 0.04, 6.825e7, held=held, **options)
    document["load_cases"]["1"]["forces"] = {"0,0": [1, 0, 0], f"{n},0": [0, -1, 0]}
    return document, "0,0", 0, 0.094


def twisted(n, axis=2, **options):
    """A beam with a quarter turn, loaded at its tip along its width or its thickness."""

    def place(r, s):
        return (
            12 * r,
            1.1 * (s - 0.5) * np.cos(np.pi * r / 2),
            1.1 * (s - 0.5) * np.sin(np.pi * r / 2),
        )

    document = mesh(
        place, 6 * n, n, 0.32, 29e6, 0.22, held=lambda r, s: CLAMPED * (r == 0), **options
    )
    tip = [f"{6 * n},{j}" for j in range(n + 1)]
    document["load_cases"]["1"]["forces"] = along_edge(tip, np.eye(3)[axis])
    return document, tip[n // 2], axis, {2: 5.424e-3, 1: 1.754e-3}[axis]


def plate(n, thickness=0.01, **options):
    """A unit square whose edges are hinged, and free in its plane."""

    def held(r, s):
        edge = ["z", "rx"] * (r in (0, 1)) + ["z", "ry"] * (s in (0, 1))
        return edge + ["x"] * (r == 0) + ["y"] * ((r, s) == (0, 0))

    return mesh(lambda r, s: (r, s, 0), n, n, thickness, held=held, **options)


def rigidity(thickness, modulus=1e4, nu=0.3):
    return modulus * thickness**3 / (12 * (1 - nu**2))
