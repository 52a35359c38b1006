"""The throughput of every operator, beside NumPy's and against the measured limits of the machine."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpumva._version import __version__
from gpumva.backends import Backend, get_backend, reference_backend
from gpumva.core import Array
from gpumva.diagnostics.workloads import workloads

_SECONDS = 0.3


def best_time(work: Callable[[], Array], seconds: float = _SECONDS) -> float:
    """The least of two runs or more."""
    times: list[float] = []
    while len(times) < 2 or sum(times[1:]) < seconds:
        started = time.perf_counter()
        result = work()
        result[(0,) * result.ndim].item()  # which waits for a GPU
        times.append(time.perf_counter() - started)
    return min(times)


def limits(backend: Backend) -> dict[str, float]:
    """Operations and bytes in a second: independent multiply-adds in registers, and a sum too large for any cache."""
    (operations, multiply_add), (size, stream) = backend.kernels.limits()
    return {"operations": operations / best_time(multiply_add), "bytes": size / best_time(stream)}


def benchmark(backend: str | Backend = "auto", *, seconds: float = _SECONDS) -> dict[str, Any]:
    """Times each operator. Rates are per second, and the baseline is the numpy back end.

    Args:
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        seconds: About how long to spend on each.

    `fraction` is of the `limit` that the operator meets first, "operations" or "bytes"; None where it has no count.
    """
    device, rows = get_backend(backend), []
    with threadpool_limits(1):  # as in a run
        most = limits(device)
        for ours, theirs in zip(workloads(device), workloads(reference_backend(np.float32)), strict=True):
            rate, baseline = (work.units / best_time(work.run, seconds) for work in (ours, theirs))
            shares = {name: rate * getattr(ours, name) / limit for name, limit in most.items()}
            limit = max(shares, key=shares.__getitem__) if ours.operations else None
            row = {"operator": ours.name, "unit": ours.unit, "throughput": rate, "baseline": baseline}
            rows.append(row | {"ratio": rate / baseline, "limit": limit, "fraction": limit and shares[limit]})
    about = {"gpumva": __version__, "backend": device.name, "device": device.description}
    return about | {"limits": most, "operators": rows}


def as_table(figures: dict[str, Any]) -> str:
    limits = figures["limits"]
    lines = [
        f"{figures['backend']} ({figures['device']}): {limits['operations'] / 1e9:.0f} GFLOP/s and "
        f"{limits['bytes'] / 1e9:.1f} GB/s, measured",
        "",
        f"| {'Operator':<28} | {'Unit':<28} | Million/s | NumPy | Ratio | Of the limit |",
        "|---|---|---|---|---|---|",
    ]
    for row in figures["operators"]:
        share = f"{100 * row['fraction']:.0f} % of {row['limit']}" if row["limit"] else "not counted"
        rates = f"{row['throughput'] / 1e6:9.1f} | {row['baseline'] / 1e6:5.1f} | {row['ratio']:5.1f}"
        lines.append(f"| {row['operator']:<28} | {row['unit']:<28} | {rates} | {share} |")
    return "\n".join(lines)
