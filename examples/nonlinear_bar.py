"""An element of your own: a bar with Green's strain, which stiffens as a shallow vee sags."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import jrqp

jax.config.update("jax_enable_x64", True)


def volume(area, element):
    return area * jnp.linalg.norm(element.points[1] - element.points[0])


def stress(area, u, element):
    span, stretch = element.points[1] - element.points[0], u[1] - u[0]
    return element.modulus * (span @ stretch + stretch @ stretch / 2) / (span @ span)


def energy(area, u, element):
    return stress(area, u, element) ** 2 / (2 * element.modulus) * volume(area, element)


GREEN_BAR = jrqp.ElementType(2, volume, energy, stress)


def vee(kind):
    """Two wires from anchors 2 m apart to a load of 10 kN that hangs 50 mm below them."""
    return {
        "format": "jrqp/1",
        "materials": {"wire": {"E": 2e5, "density": 7.85e-6, "tension": 1500}},
        "nodes": {"left": [-1000, 0], "right": [1000, 0], "load": [0, -50]},
        "supports": {"left": ["x", "y"], "right": ["x", "y"]},
        "groups": {"wires": {"material": "wire", "min": 1}},
        "elements": {
            end: {"type": kind, "nodes": [end, "load"], "group": "wires"}
            for end in ("left", "right")
        },
        "load_cases": {"hanging": {"forces": {"load": [0, -1e4]}}},
    }


def main(count=30, picture="nonlinear_bar.png"):
    allowables = jnp.linspace(100, 1500, count)
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    for kind, label in (("bar", "linear bar"), ("green", "bar with Green's strain")):
        model = jrqp.load(vee(kind), elements={"green": GREEN_BAR})
        designs = jrqp.optimize_batch(model, {"tension": allowables})
        axes.semilogy(allowables, designs.sizes[:, 0], label=label)
    axes.set(
        xlabel="allowable stress (MPa)",
        ylabel="least area (mm²)",
        title="A shallow vee of two wires",
    )
    axes.legend()
    figure.savefig(picture)
    return allowables, designs


if __name__ == "__main__":
    main()
