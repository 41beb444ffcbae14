"""Random variants of a truss: moved nodes, new loads, bad starts and other units."""

import numpy as np

import jrqp

TRUSSES = (
    "truss10",
    "truss10-stress",
    "truss25",
    "truss25-stress",
    "truss72",
    "truss72-stress",
    "truss10-two-way",
    "truss200",
)


def random_variants(model: jrqp.Model, count: int, seed: int) -> dict[str, np.ndarray]:
    """Leaves for `optimize_batch`."""
    random = np.random.default_rng(seed)
    points, forces = np.asarray(model.coordinates), np.asarray(model.forces)

    def decades(low: float, high: float) -> np.ndarray:
        return 10 ** random.uniform(low, high, (count, 1))

    length, force, weight = decades(-3, 3), decades(-3, 6), decades(-3, 3)
    gaps = np.linalg.norm(points[:, None] - points[None], axis=2)
    moved = points + random.uniform(-0.15, 0.15, (count, *points.shape)) * gaps[gaps > 0].min()
    elsewhere = random.normal(size=(count, *forces.shape)) * (
        random.random((count, *forces.shape)) < 0.2
    )
    loads = (
        forces * random.uniform(0.3, 1.7, (count, *forces.shape))
        + 0.3 * abs(forces).max() * elsewhere
    )
    start = np.asarray(model.start) * random.choice([1 / 30, 1, 30], (count, 1))
    start *= np.exp(random.normal(size=start.shape) * random.choice([0, 1], (count, 1)))
    stress = force / length**2
    return {
        "coordinates": moved * length[:, :, None],
        "forces": loads * force[:, :, None, None],
        "modulus": np.asarray(model.modulus) * stress,
        "tension": np.asarray(model.tension) * stress,
        "compression": np.asarray(model.compression) * stress,
        "density": np.asarray(model.density) * weight / length**3,
        "lower": np.asarray(model.lower) * length**2,
        "start": start * length**2,
        "max_displacement": np.asarray(model.max_displacement) * length,
    }


def varied_loads(model: jrqp.Model, count: int, seed: int = 0, leaf: str = "forces") -> np.ndarray:
    """Each component of each load varied by up to 30%."""
    loads = np.asarray(getattr(model, leaf))
    return loads * np.random.default_rng(seed).uniform(0.7, 1.3, (count, *loads.shape))


def varied_batch(model: jrqp.Model, count: int) -> dict[str, np.ndarray]:
    """Varied loads; or with none, least frequencies varied by up to 10%."""
    if model.cases:
        leaf = "forces" if np.any(model.forces) else "line_loads"
        return {leaf: varied_loads(model, count, leaf=leaf)}
    shares = np.random.default_rng(0).uniform(0.9, 1.1, (count, 1))
    return {"min_frequency": shares * np.asarray(model.min_frequency)}


def vibrating_variant(model: jrqp.Model, seed: int) -> jrqp.Model:
    """With masses up to 60% off, least frequencies up to 30%, and every other time a start anywhere."""
    random, wide = np.random.default_rng(seed), (0.2, 0.4, 0.6)[seed % 3]
    leaves = {
        name: np.asarray(leaf) * random.uniform(1 - share, 1 + share, leaf.shape)
        for name, leaf, share in (
            ("masses", model.masses, wide),
            ("min_frequency", model.min_frequency, wide / 2),
        )
    }
    if seed % 2:
        leaves["start"] = np.exp(random.uniform(np.log(1e-4), np.log(5e-3), model.start.shape))
    return model.replace(**leaves)
