"""The tables that tell a kernel of finite differences where it has work."""

import numpy as np

from gpumva.backends.time_steps import STRIP, TILE, Schedule

UPDATES = 1e9  # of cells in one launch, which a signal cannot interrupt


def odd(count: int) -> int:
    """That, or one more. Rows and planes lie an odd number of cache lines apart, or they would compete for its sets."""
    return count | 1


def row_length(nx: int) -> int:
    """Of a volume, with the zeros that lie before each row."""
    return STRIP * odd(nx // STRIP + 1)


def slots_of(in_layer: np.ndarray) -> np.ndarray:
    """The place of each row among those that are in a layer, or -1."""
    return np.where(in_layer, np.cumsum(in_layer) - 1, -1)


def spans_of(schedule: Schedule, lanes: int, nx: int) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's `spans`, and the cells of one row that are kept before each period and after the last."""
    starts = np.arange(0, schedule.steps, schedule.every).reshape(-1, *[1] * schedule.first.ndim)
    active = (schedule.first < starts + schedule.every) & (schedule.last >= starts)
    unit = max(TILE, lanes)
    left, right = TILE * active.argmax(axis=-1), nx - TILE * active[..., ::-1].argmax(axis=-1)
    left, right = left // unit * unit, np.where(active.any(axis=-1), -(-right // unit) * unit, 0)
    kept = np.cumsum(np.r_[0, (right - left).ravel()])
    spans = np.stack([left, right, kept[:-1].reshape(left.shape)], axis=-1)
    return spans.astype(np.int32), kept[:: left[0].size]
