"""Compile batches for an H100 with no GPU, and count what they would do there. It is a count, not a timing.

It needs `pip install --no-deps jax-cuda13-plugin jax-cuda13-pjrt` at jaxlib's version, and CUDA's
ptxas and libdevice. Each batch is run on the CPU to count the trips of its loops.
"""

import argparse
import os
import re
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import count
from math import prod
from typing import Any

os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_gpu_enable_cub_radix_sort=false"

import jax
import numpy as np
from jax.experimental import topologies
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun

import jrqp
from benchmarks.variants import varied_batch
from jrqp.compiling.options import compile_lowered

MODELS = {"truss72": 1024, "portal": 128, "truss72-frequency": 128}
# What jrqp lets a chunk take where it cannot ask the card.
BUDGET = 2**31
CARD = {
    "threads_per_block_limit": 1024, "threads_per_warp": 32, "shared_memory_per_block": 49152,
    "shared_memory_per_core": 233472, "threads_per_core_limit": 2048, "core_count": 132,
    "fpus_per_core": 128, "block_dim_limit_x": 2**31 - 1, "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535, "memory_bandwidth": 3352320000000, "l2_cache_size": 52428800,
    "clock_rate_ghz": 1.98, "device_memory_size": 84929347584, "shared_memory_per_block_optin": 232448,
    "registers_per_core_limit": 65536, "registers_per_block_limit": 65536,
}  # fmt: skip
TARGET = (
    "gpu_device_info { " + " ".join(f"{key}: {value}" for key, value in CARD.items())
    + ' cuda_compute_capability { major: 9 } } platform_name: "CUDA" dnn_version_info { major: 9 }'
    ' runtime_version { major: 13 } device_description_str: "NVIDIA H100 80GB HBM3"'
)  # fmt: skip
# jaxlib runs these on one matrix after another.
UNBATCHED = ("orgqr", "ormqr", "gesvd", "geqp3", "sytrd")
LAUNCHED = ("fusion", "custom-call", "copy", "sort", "cholesky", "triangular-solve")


def labelled(closed: ClosedJaxpr, trips: Counter | None) -> ClosedJaxpr:
    """The program with a name for each loop and branch; with `trips`, it counts each run of one there."""
    numbers = count()

    def tally(name: str) -> None:
        trips[name] += 1

    def rewritten(inner: Any, name: str | None = None) -> Any:
        if not isinstance(inner, ClosedJaxpr | Jaxpr):
            return inner
        jaxpr = walk(inner.jaxpr if isinstance(inner, ClosedJaxpr) else inner)
        if name is not None and trips is not None:
            extra = jax.make_jaxpr(lambda: jax.debug.callback(partial(tally, name)))().jaxpr
            jaxpr = jaxpr.replace(
                eqns=[*extra.eqns, *jaxpr.eqns], effects=jaxpr.effects | extra.effects
            )
        return inner.replace(jaxpr=jaxpr) if isinstance(inner, ClosedJaxpr) else jaxpr

    def walk(jaxpr: Jaxpr) -> Jaxpr:
        equations, effects = [], set(jaxpr.effects)
        for equation in jaxpr.eqns:
            kind, params, source = (
                equation.primitive.name,
                dict(equation.params),
                equation.source_info,
            )
            name = f"part{next(numbers)}_" if kind in ("while", "cond") else ""
            for key, value in params.items():
                if key == "branches":
                    # Which of these is taken depends on the platform, and not on the lanes.
                    counted = params.get("branches_platforms") is None
                    params[key] = tuple(
                        rewritten(b, f"{name}{k}" if counted else None) for k, b in enumerate(value)
                    )
                else:
                    params[key] = rewritten(value, name if key == "body_jaxpr" else None)
            inner = (
                part
                for value in params.values()
                for part in (value if isinstance(value, tuple) else [value])
            )
            own = {
                effect
                for part in inner
                if isinstance(part, ClosedJaxpr | Jaxpr)
                for effect in part.effects
            }
            source = source.replace(name_stack=source.name_stack.extend(name)) if name else source
            equations.append(
                equation.replace(params=params, source_info=source, effects=equation.effects | own)
            )
            effects |= own
        return jaxpr.replace(eqns=equations, effects=effects)

    return rewritten(closed)


def compile_for_the_card(function: Callable, example: np.ndarray) -> Any:
    """With XLA's own compiler for it, and the options that jrqp gives that."""
    devices = topologies.get_topology_desc(
        platform="cuda", target_config=TARGET, topology="1x1x1"
    ).devices
    where = jax.NamedSharding(jax.sharding.Mesh(np.array(devices), ("lanes",)), jax.P())
    like = jax.ShapeDtypeStruct(example.shape, example.dtype, sharding=where)
    return compile_lowered(jax.jit(function).lower(like), "gpu", quick=False, threads=1)


def _bytes(types: str) -> int:
    arrays = re.findall(r"([a-z]+)(\d*)\[([\d,]*)\]", types)
    return sum(
        max(1, int(bits or 8) // 8) * prod(map(int, filter(None, shape.split(","))))
        for _, bits, shape in arrays
    )


def work(text: str, trips: Counter) -> Counter:
    """The launches, the waits for the host, and the bytes of the launches' operands and results."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%?([\w.\-]+) \([^\n]*\{\n(.*?)^\}", text, re.M | re.S))
    total: Counter = Counter()

    def walk(name: str, runs: float, label: str) -> None:
        steps = re.findall(
            r"^\s*(?:ROOT )?%([\w.\-]+) = (.*?) ([\w\-]+)\((.*?)\)(.*)", bodies[name], re.M
        )
        sizes = {step[0]: _bytes(step[1]) for step in steps}
        for own, _, kind, operands, rest in steps:
            part = re.search(r'op_name="[^"]*(part\d+_)\)*/(?:while|cond)"', rest)
            if kind in LAUNCHED:
                moved = sizes[own] + sum(
                    sizes.get(x, 0) for x in re.findall(r"%([\w.\-]+)", operands)
                )
                total.update(
                    {
                        "launches": runs,
                        "bytes": runs * moved,
                        ("launches", label): runs,
                        ("bytes", label): runs * moved,
                    }
                )
            elif kind == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
                inner = runs * int(known[1]) if known else trips[part[1]] * bool(runs)
                total["waits"] += 0 if known else inner + runs
                walk(re.search(r"body=%([\w.\-]+)", rest)[1], inner, part[1] if part else label)
            elif kind == "conditional":
                total["waits"] += runs
                for k, branch in enumerate(re.findall(r"%([\w.\-]+)", rest.partition("}")[0])):
                    walk(
                        branch,
                        trips[f"{part[1]}{k}"] if part else runs,
                        f"{part[1]}{k}" if part else label,
                    )
            elif kind in ("call", "async-start") and (
                called := re.search(r"(?:to_apply|calls)=%([\w.\-]+)", rest)
            ):
                walk(called[1], runs, label)

    walk(re.search(r"^ENTRY %?([\w.\-]+)", text, re.M)[1], 1, "the rest")
    return total


def one_batch(name: str, lanes: int, gradient: bool, detail: bool) -> None:
    """Compile and count one."""
    model = jrqp.load(name)
    ((leaf, values),) = varied_batch(model, lanes).items()

    def solve(values: jax.Array) -> tuple[jax.Array, tuple]:
        designs = jrqp.optimize_batch(model, {leaf: values}, plan="vmap", chunk=lanes)
        return (designs.sizes**2).sum(), (designs.converged, designs.iterations)

    function = jax.grad(solve, has_aux=True) if gradient else solve
    closed, trips, start = jax.make_jaxpr(function)(values), Counter(), time.perf_counter()
    # With jrqp's options: jaxlib 0.10.2's fused reductions skip NaN, which would add steps that a GPU does not take.
    counting = jax.jit(jaxpr_as_fun(labelled(closed, trips))).lower(values)
    _, converged, steps = compile_lowered(counting, "cpu", quick=False, threads=1)(values)
    print(
        f"{name}: {converged.sum()} converge, in {steps.mean():.1f} steps and at most {steps.max()}"
    )
    jax.effects_barrier()
    compiled = compile_for_the_card(jaxpr_as_fun(labelled(closed, None)), values)
    text, memory = compiled.as_text(), compiled.memory_analysis().temp_size_in_bytes / lanes
    assert memory * lanes <= BUDGET
    total, calls = work(text, trips), set(re.findall(r'custom_call_target="([^"]+)"', text))
    print(
        f"{name}, {'gradient' if gradient else 'solve'}, {lanes} lanes: {memory / 1e3:.0f} kB of memory a lane; "
        f"{total['launches']:.0f} launches and {total['waits']:.0f} host waits, or "
        f"{total['launches'] / lanes:.2f} and {total['waits'] / lanes:.3f} a design; "
        f"{total['bytes'] / lanes / 1e6:.1f} MB a design; matrix by matrix: "
        f"{sorted(c for c in calls if any(word in c for word in UNBATCHED)) or 'nothing'} "
        f"({time.perf_counter() - start:.0f} s)",
        flush=True,
    )
    loops = [key[1] for key, _ in total.most_common() if key[0] == "launches"]
    for loop in loops[:16] if detail else ():
        print(
            f"  {loop}: {trips.get(loop, 1)} trips, {total['launches', loop]:.0f} launches, "
            f"{total['bytes', loop] / lanes / 1e6:.2f} MB a design"
        )


def main() -> None:
    """Count the models asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--only", choices=("solve", "gradient"))
    parser.add_argument("--lanes", type=int)
    parser.add_argument("--detail", action="store_true", help="also count each loop")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name in arguments.models:
        for kind in [arguments.only] if arguments.only else ("solve", "gradient"):
            one_batch(
                name, arguments.lanes or MODELS.get(name, 256), kind == "gradient", arguments.detail
            )


if __name__ == "__main__":
    main()
