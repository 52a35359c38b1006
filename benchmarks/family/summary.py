"""The tables of a pass. A failure counts as an infinite error, with all of its window outside the error bars."""

import math
from itertools import zip_longest

import numpy as np

from family.design import EARTHS, FLOORS, NOISES, PHYSICS, SLIPS, SOURCES, SPREADS, TOPS

WRONG = 3.0  # per cent
MAIN_KINDS = {"Earth": EARTHS, "Top": (*TOPS, *FLOORS), "Physics": ("acoustic", *PHYSICS)}
OTHER_KINDS = *SOURCES, *SPREADS, *NOISES, *SLIPS
_HEADING = "Surveys", "Runs", "Failed", "Error, %", "Outside 2 s.d., %", "S.d./error", f"Over {WRONG:g} %", "Unwarned"


def error_of(row: dict) -> float:
    return math.inf if "failure" in row else row["error"]


def _spread(values: list[float], digits: int) -> str:
    """The median, the 90th percentile and the worst."""
    figures = np.median(values), np.percentile(values, 90, method="inverted_cdf"), max(values)
    return "/".join("failed" if math.isinf(figure) else f"{figure:.{digits}f}" for figure in figures)


def _errors(rows: list[dict]) -> str:
    return _spread([error_of(row) for row in rows], 1) if rows else ""


def _of_kind(rows: list[dict], kind: str) -> list[dict]:
    if kind == "acoustic":
        return [row for row in rows if "elastic" not in row["kinds"]]
    return [row for row in rows if kind in row["kinds"]]


def _line(label: str, rows: list[dict]) -> tuple:
    finished = [row for row in rows if "failure" not in row]
    wrong = [row for row in finished if row["error"] > WRONG]
    outside = _spread([row.get("outside", 100) for row in rows], 0)
    ratio = f"{np.median([row['ratio'] for row in finished]):.1f}" if finished else ""
    unwarned = sum(not row["warnings"] for row in wrong)
    return label, len(rows), len(rows) - len(finished), _errors(rows), outside, ratio, len(wrong), unwarned


def by_part(rows: list[dict]) -> list[tuple]:
    parts = {"Tuning": [row for row in rows if row["tuning"]], "Reporting": [row for row in rows if not row["tuning"]]}
    return [_HEADING, *(_line(label, part) for label, part in parts.items() if part)]


def in_full(rows: list[dict]) -> list[tuple]:
    kinds = [kind for group in (*MAIN_KINDS.values(), OTHER_KINDS) for kind in group]
    return by_part(rows) + [_line(kind, some) for kind in kinds if (some := _of_kind(rows, kind))]


def by_kind(rows: list[dict]) -> list[tuple]:
    """The errors alone, with the main kinds side by side."""
    columns = ([f"{kind}: {_errors(_of_kind(rows, kind))}" for kind in group] for group in MAIN_KINDS.values())
    return [tuple(MAIN_KINDS), *zip_longest(*columns, fillvalue="")]


def comparison(rows: list[dict], others: list[dict]) -> str:
    """Of the `others` with the `rows`, survey by survey. A change counts from a tenth of the error, and 0.1 points."""
    pairs = [(row["seed"], error_of(row), error_of(other)) for row, other in zip(rows, others, strict=True)]
    better = [seed for seed, old, new in pairs if old > max(1.1 * new, new + 0.1)]
    worse = [seed for seed, old, new in pairs if new > max(1.1 * old, old + 0.1)]
    words = f"better on {len(better)} {better}, worse on {len(worse)} {worse}"
    if both := [(row, other) for row, other in zip(rows, others, strict=True) if "failure" not in row | other]:
        error = np.exp(np.mean([np.log(other["error"] / row["error"]) for row, other in both]))
        seconds = sum(other["seconds"] for _, other in both) / sum(row["seconds"] for row, _ in both)
        words += f"; where both finished, {error:.2f} times the error in {seconds:.2f} times the time"
    return words


def in_words(row: dict) -> str:
    if "failure" in row:
        return f"FAILED: {row['failure']}"
    errors = f"{row['error']:.2f} % wrong, {row['outside']:.0f} % outside 2 s.d."
    return f"{errors}, {row['seconds']:.0f} s; warnings: {', '.join(row['warnings']) or 'none'}"
