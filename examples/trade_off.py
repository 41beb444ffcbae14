"""The weight against the displacement limit as one batch, with the exact slope drawn on it."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import jrqp

jax.config.update("jax_enable_x64", True)


def main(count=61, picture="trade_off.png"):
    model = jrqp.load("truss25")
    limits = jnp.linspace(0.3, 2.4, count)

    def total_weight(limits):
        weights = jrqp.optimize_batch(model, {"max_displacement": limits}).weight
        return weights.sum(), weights

    # Each lane depends on its own limit only, so one gradient holds every slope.
    slopes, weights = jax.grad(total_weight, has_aux=True)(limits)

    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    axes.plot(limits, weights, color="black", label="lightest design")
    for place in range(1, count, max(count // 6, 1)):
        run = 0.3 * limits[place] * jnp.array([-0.5, 0.5])
        label = "slope, from jax.grad" if place == 1 else None
        axes.plot(limits[place] + run, weights[place] + slopes[place] * run, "C1", label=label)
        axes.plot(limits[place], weights[place], "oC1")
    axes.set(xlabel="displacement limit (in)", ylabel="weight (lb)", title="Twenty-five-bar tower")
    axes.legend()
    figure.savefig(picture)
    return limits, weights, slopes


if __name__ == "__main__":
    main()
