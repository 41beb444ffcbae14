"""Frames of welded and of rolled sections, beside SLSQP, annealing and enumeration."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import jrqp
from benchmarks.arithmetic import above_limit
from benchmarks.buildings import rolled, welded
from benchmarks.fair import keep_to_one_core, peak_gigabytes, timed
from benchmarks.truss import gallery_document
from jrqp.compiling.executable import wait_for_better_code
from jrqp.compiling.options import compile_lowered
from jrqp.model.chosen import with_properties
from jrqp.model.model import topology_of
from jrqp.sections.profiles import aisc, matching


def once_compiled(model: jrqp.Model, rounds: int = 1) -> tuple[float, jrqp.Design]:
    """The median time of later calls, after printing the figures."""
    first, _ = timed(lambda: jrqp.optimize(model, audit=False))
    wait_for_better_code()
    times, designs = zip(
        *(timed(lambda: jrqp.optimize(model, audit=False)) for _ in range(rounds)), strict=True
    )
    seconds, design = float(np.median(times)), designs[0]
    assert design.converged
    print(
        f"{len(model.elements)} members: {str(design).splitlines()[0]} {seconds:.3g} s; "
        f"the first call {first:.0f} s; {peak_gigabytes():.1f} GB",
        flush=True,
    )
    return seconds, design


def slsqp() -> None:
    """Welded space frames of 39 and of 320 members."""
    against_slsqp(gallery_document("welded3"))
    against_slsqp(welded(3, 3, 8))


def against_slsqp(document: dict[str, Any]) -> None:
    """SLSQP gets exact derivatives through jrqp's compiled analysis."""
    model = jrqp.load(document)
    start, lower, upper = model.dimension_start, model.dimension_lower, model.dimension_upper

    def levels(scaled: jax.Array) -> jax.Array:
        sections: dict[str, dict] = {}
        for (group, name), value in zip(model.dimension_names, scaled * start, strict=True):
            sections.setdefault(group, {})[name] = value
        found = jrqp.analyze(model, sections=sections)
        usage = [found.utilization, *_stiffness_usage(model, document, found)]
        for group, own in sections.items():
            for ratio, most in document["groups"][group]["section"]["ratios"].items():
                above, below = ratio.split("/")
                usage.append(own[above] / own[below] / most)
        return jnp.concatenate([found.weight[None] / 1e4, *(1 - jnp.ravel(used) for used in usage)])

    values, slopes = (_remembering(_fastest(f, len(start))) for f in (levels, jax.jacfwd(levels)))

    def peer() -> Any:
        return scipy.optimize.minimize(
            lambda a: values(a)[0],
            np.ones(len(start)),
            jac=lambda a: slopes(a)[0],
            bounds=np.column_stack([lower / start, upper / start]),
            constraints={
                "type": "ineq",
                "fun": lambda a: values(a)[1:],
                "jac": lambda a: slopes(a)[1:],
            },
            method="SLSQP",
            options={"ftol": 1e-7, "maxiter": 500},
        )

    solve = jax.jit(jrqp.optimize)
    design, found = solve(model), peer()
    ours, theirs = np.median(
        [[timed(f)[0] for f in (lambda: solve(model), peer)] for _ in range(5)], axis=0
    )
    assert design.converged and values(found.x)[1:].min() > -1e-6
    print(
        f"{len(model.elements)} members, {len(start)} dimensions: "
        f"jrqp {design.weight:.7g} in {design.iterations} steps and {ours:.3g} s; "
        f"SLSQP {1e4 * found.fun:.7g} in {found.nit} and {theirs:.3g} s; {theirs / ours:.1f}x; "
        + above_limit(ours, model, int(design.iterations)),
        flush=True,
    )


def _stiffness_usage(
    model: jrqp.Model, document: dict, found: jrqp.Analysis
) -> Iterator[jax.Array]:
    service = [
        name for name, each in document["combinations"].items() if each.get("use") == "service"
    ]
    for kind, (limit,) in document["limits"].items():
        cases = np.array([model.combinations.index(name) for name in limit.get("cases", service)])
        members = np.array([model.elements.index(name) for name in limit["elements"]])
        ends = np.array(
            [[*map(model.nodes.index, document["elements"][e]["nodes"])] for e in limit["elements"]]
        )
        allowed = (
            np.linalg.norm(np.diff(np.asarray(model.coordinates)[ends], axis=1), axis=2)
            / limit["ratio"]
        )
        if kind == "deflection":
            yield found.sag[cases][:, members] / allowed.T
        else:
            drifts = jnp.diff(found.displacements[cases][:, ends, :2], axis=2)[:, :, 0] / allowed
            yield from (drifts, -drifts)


def _fastest(function: Callable, variables: int) -> Callable:
    """It compiled with XLA's own options or with those that jrqp takes, whichever runs faster."""
    at = np.ones(variables)
    lowered = jax.jit(function).lower(at)
    codes = lowered.compile(), compile_lowered(lowered, "cpu", quick=False, threads=1)
    return min(codes, key=lambda code: min(timed(partial(code, at))[0] for _ in range(5)))


def _remembering(function: Callable) -> Callable:
    last: dict[bytes, np.ndarray] = {}

    def call(a: np.ndarray) -> np.ndarray:
        if a.tobytes() not in last:
            last.clear()
            last[a.tobytes()] = np.array(function(a))
        return last[a.tobytes()]

    return call


def judge(model: jrqp.Model, properties: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The weight and the violation with these properties for each group."""
    found = jrqp.analyze(with_properties(model, dict(zip(model.groups, properties, strict=True))))
    return found.weight, found.violation


_judge_all = jax.jit(jax.vmap(judge, (None, 0)))


def against_enumeration(
    seed: int, options: int = 10, most: int | None = None
) -> tuple[float, float]:
    """The weight that the search finds for a random two-bay frame, and the least of all that pass.

    With a cap of the `most` different sections, all groups choose from one list.
    """
    random, document = np.random.default_rng(seed), rolled(2, 0, 2)
    stretch = random.uniform(0.7, 1.3, 2)
    document["nodes"] = {
        name: (point * stretch).tolist() for name, point in document["nodes"].items()
    }
    for combination in document["combinations"].values():
        combination["factors"] = {
            c: f * random.uniform(0.4, 2) for c, f in combination["factors"].items()
        }
    whole, table, places = jrqp.load(document), aisc(), []
    for group in document["groups"].values():
        known = [p for wish in group["section"]["choose"] for p in matching(table, wish)]
        own = random.choice([p for p in known if table.values[p, 0] < 45], options, replace=False)
        places.append(places[0] if most and places else own)
        group["section"] = {"table": "AISC", "choose": [table.names[p] for p in places[-1]]}
    every = np.array([*product(*places)])
    weights, violations = _judge_all(whole, table.values[every])
    passes = np.asarray(violations <= 1e-7)
    if most:
        document["limits"] = document["limits"] | {"sections": [{"max": most}]}
        passes = passes & [len({*design}) <= most for design in every]
    design = jrqp.optimize(jrqp.load(document), audit=False)
    least = np.min(np.where(passes, weights, np.inf))
    return float(design.weight) if design.converged else np.inf, float(least)


def enumeration(most: int | None = None) -> None:
    """How often the search finds the true optimum of 1,000 designs, and by how much it misses."""
    found, least = np.transpose([against_enumeration(seed, most=most) for seed in range(100)])
    missed = np.flatnonzero(found > least * (1 + 1e-9))
    print(f"{100 - len(missed)} of 100 optimal; {np.isinf(least).sum()} had no feasible design")
    for seed in missed:
        print(f"  seed {seed}: {found[seed] / least[seed] - 1:+.1%}")


def anneal(model: jrqp.Model, analyses: int, seed: int = 0) -> float:
    """Simulated annealing on jrqp's compiled analysis, with moves among sections of a similar area."""
    random, evaluate = np.random.default_rng(seed), _judge_one
    tables = [topology_of(model).choices[group].values for group in model.groups]
    sizes, best, energy = np.array([len(table) for table in tables]), np.inf, np.inf
    here = trial = sizes // 2
    for temperature in np.geomspace(0.03, 3e-4, analyses):
        chosen = np.stack([table[option] for table, option in zip(tables, trial, strict=True)])
        weight, violation = map(float, evaluate(model, chosen))
        best = min(best, weight) if violation <= 1e-7 else best
        if (new := np.log(weight * (1 + 2 * violation))) < energy - temperature * np.log(
            random.random()
        ):
            here, energy = trial, new
        moves = random.random(len(sizes)) < 0.5 / len(sizes)
        moves[random.integers(len(sizes))] = True
        trial = np.clip(
            here + moves * np.rint(random.normal(0, 0.05 * sizes + 1)).astype(int), 0, sizes - 1
        )
    return best


_judge_one = jax.jit(judge)


def annealing() -> None:
    """A plane frame of fifteen storeys."""
    model = jrqp.load(rolled(3, 0, 15))
    ours, design = once_compiled(model)
    anneal(model, 1)
    theirs, weight = timed(lambda: anneal(model, 3500))
    print(
        f"annealing: {weight:.7g}, {weight / design.weight - 1:+.1%}, in {theirs:.3g} s, {theirs / ours:.1f}x"
    )


PARTS: dict[str, Callable[[], Any]] = {
    "slsqp": slsqp,
    "welded": lambda: once_compiled(jrqp.load(welded(4, 4, 20))),
    "enumeration": enumeration,
    "capped": lambda: enumeration(2),
    "annealing": annealing,
    "rolled": lambda: once_compiled(jrqp.load(rolled(4, 4, 21))),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    keep_to_one_core()
    jax.config.update("jax_enable_x64", True)
    for part in parser.parse_args().parts or PARTS:
        PARTS[part]()
