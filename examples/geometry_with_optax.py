"""A truss's geometry improved by optax, with the optimal sizing solved inside each step."""

import jax
import jax.numpy as jnp
import optax

import jrqp

jax.config.update("jax_enable_x64", True)


def main(steps=150, picture="geometry_with_optax.png"):
    model = jrqp.load("truss10")
    top = jnp.array([model.nodes.index(node) for node in ("1", "3")])

    def with_moved_top(shifts):
        """The two free upper nodes move by up to 250 inches along each axis."""
        return model.replace(coordinates=model.coordinates.at[top].add(250 * jnp.tanh(shifts)))

    tuned = jrqp.tune(with_moved_top, jnp.zeros((2, 2)), optax.adam(0.05), steps=steps)
    print(f"from {tuned.losses[0]:.1f} lb to {tuned.loss:.1f} lb")
    jrqp.plot(with_moved_top(tuned.params), tuned.design).savefig(picture)
    return tuned


if __name__ == "__main__":
    main()
