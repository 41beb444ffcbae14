"""A problem that is no structure: the lightest fin that radiates a given heat from a cool root.

The thicknesses between cells are the independent variables, and the heat balance gives the
temperatures of the cells.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import jrqp

jax.config.update("jax_enable_x64", True)

LENGTH, CONDUCTIVITY, RADIATION, HOTTEST = 0.2, 200.0, 0.9 * 5.67e-8, 350.0


def heat_balance(thickness, temperature, heat):
    """For each cell, per metre of width: conduction in, less conduction and radiation out."""
    step = LENGTH / len(temperature)
    flow = -CONDUCTIVITY * thickness * jnp.diff(temperature) / step
    radiated = 2 * RADIATION * step * temperature**4
    return jnp.append(heat, flow) - jnp.append(flow, 0) - radiated


FIN = jrqp.Problem(
    objective=lambda thickness, temperature, heat: thickness.mean() * LENGTH,
    equations=heat_balance,
    limits=lambda thickness, temperature, heat: temperature / HOTTEST - 1,
    lower=1e-4,
)


def main(cells=40, picture="cooling_fin.png"):
    def lightest(heat):
        solution = jrqp.minimize(FIN, jnp.full(cells - 1, 3e-3), jnp.full(cells, 300.0), heat)
        return solution.objective, solution

    slope, solution = jax.grad(lightest, has_aux=True)(220.0)
    print(
        f"section {1e6 * solution.objective:.1f} mm², and {1e6 * slope:.2f} mm² for each further W/m"
    )

    places = 1e3 * LENGTH * (jnp.arange(cells) + 0.5) / cells
    figure, (upper, lower) = plt.subplots(2, sharex=True, figsize=(6, 4), layout="constrained")
    half = 500 * solution.a
    upper.fill_between((places[:-1] + places[1:]) / 2, -half, half)
    upper.set(ylabel="profile (mm)", title="The lightest radiating fin")
    lower.plot(places, solution.u)
    lower.set(xlabel="distance from the root (mm)", ylabel="temperature (K)")
    figure.savefig(picture)
    return solution, slope


if __name__ == "__main__":
    main()
