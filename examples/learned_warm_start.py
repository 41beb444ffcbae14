"""A small network trained with optax on a batch of optima, and then used as a warm start."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import jrqp

jax.config.update("jax_enable_x64", True)


def network(layers, factors):
    """From the factors on the two load cases to the logarithms of the sizes."""
    (first, first_bias), (second, second_bias) = layers
    return jnp.tanh(jnp.log(factors) @ first + first_bias) @ second + second_bias


def train(factors, sizes, steps):
    random, width = np.random.default_rng(0), 32
    layers = (
        (random.normal(size=(2, width)), random.normal(size=width)),
        (jnp.zeros((width, sizes.shape[1])), jnp.log(sizes).mean(axis=0)),
    )
    optimizer = optax.adam(optax.cosine_decay_schedule(0.02, steps))

    def update(carry, _):
        layers, state = carry
        gradient = jax.grad(lambda p: jnp.mean((network(p, factors) - jnp.log(sizes)) ** 2))(layers)
        updates, state = optimizer.update(gradient, state)
        return (optax.apply_updates(layers, updates), state), None

    return jax.lax.scan(update, (layers, optimizer.init(layers)), length=steps)[0][0]


def main(count=2000, steps=5000, picture="learned_warm_start.png"):
    model = jrqp.load("truss25")
    seen, unseen = np.exp(np.random.default_rng(1).uniform(-0.7, 0.7, (2, count, 2)))

    def solve(factors, **options):
        forces = model.forces[None] * factors[:, :, None, None]
        return jrqp.optimize_batch(model, {"forces": forces}, **options)

    layers = train(seen, solve(seen).sizes, steps)
    cold, warm = solve(unseen), solve(unseen, warm_start=jnp.exp(network(layers, unseen)))
    print(
        f"{cold.iterations.mean():.1f} steps from the model's start, {warm.iterations.mean():.1f} from the network's"
    )

    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    labels = ["the model's start", "the network's start"]
    axes.hist([cold.iterations, warm.iterations], np.arange(0.5, 12), label=labels)
    axes.set(xlabel="steps to converge", ylabel="unseen load variants")
    axes.legend()
    figure.savefig(picture)
    return cold, warm


if __name__ == "__main__":
    main()
