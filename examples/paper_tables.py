"""Tables 4 to 6 of Chao, Fenves and Westerberg (1982), beside jrqp's results."""

import jax
import numpy as np

import jrqp

jax.config.update("jax_enable_x64", True)

# fmt: off
PAPER = {  # table, weight in lb, iterations, areas in square inches
    "truss10-stress": (4, 1593.18, 3, [7.9379, 0.1, 8.0621, 3.9379, 0.1, 0.1, 5.7447, 5.5690, 5.5690, 0.1]),
    "truss10": (4, 5076.64, 10, [30.7928, 0.1, 23.9655, 14.7038, 0.1, 0.1, 8.5321, 20.9519, 20.8014, 0.1]),
    "truss25-stress": (5, 91.13, 3, [0.1, 0.3761, 0.4709, 0.1, 0.1, 0.1, 0.2773, 0.3801]),
    "truss25": (5, 545.03, 8, [0.01, 2.0415, 3.0011, 0.01, 0.01, 0.6836, 1.6248, 2.6716]),
    "truss72-stress": (6, 96.637, 3, [0.1888, 0.1, 0.1, 0.1, 0.1904, 0.1, 0.1, 0.1,
                                      0.1987, 0.1, 0.1, 0.1, 0.2941, 0.1, 0.1, 0.1]),
    "truss72": (6, 379.62, 8, [0.1565, 0.5493, 0.4061, 0.5550, 0.5127, 0.5289, 0.1, 0.1,
                               1.2521, 0.5214, 0.1, 0.1, 1.8321, 0.5119, 0.1, 0.1]),
}
# fmt: on


def steps_to_reach(design, weight):
    """Steps until the weight is within 1e-4 of the paper's and every limit is met to 3e-4."""
    history = design.history
    reached = (history.objective <= weight * (1 + 1e-4)) & (history.violation <= 3e-4)
    return int(np.argmax(reached))


def main(names=tuple(PAPER)):
    for name in names:
        table, weight, steps, areas = PAPER[name]
        model = jrqp.load(name)
        ours = [jrqp.optimize(model, method=method, history=True) for method in ("newton", "bfgs")]
        print(f"\nTable {table}: {model.title}")
        print(f"{'group':>10}{'paper':>10}{'newton':>10}{'bfgs':>10}")
        for group, *sizes in zip(model.groups, areas, *(d.sizes for d in ours), strict=True):
            print(f"{group:>10}" + "".join(f"{size:10.4f}" for size in sizes))
        print(f"{'weight':>10}{weight:10.2f}" + "".join(f"{d.weight:10.2f}" for d in ours))
        print(f"{'steps':>10}{steps:10}" + "".join(f"{steps_to_reach(d, weight):10}" for d in ours))


if __name__ == "__main__":
    main()
