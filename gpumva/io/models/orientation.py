"""Which axis of an array is which: by the user's word, by its file, or by how velocities lie in rock."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpumva.errors import InputError
from gpumva.io.models.options import AXES, ORDERS
from gpumva.io.models.stored import Query, Stored
from gpumva.io.units import LENGTHS, unit_name

Covers = Callable[[tuple[int, ...]], bool]
"""Whether so many columns along each lateral axis would reach all the stations."""

_TREND = 0.1  # a rise along the line, as a share of the mean, that looks like compaction
_SLIGHT = 0.02
_LAYERED = 3.0  # times as much change from column to column as from row to row
_PROVED, _NO_MODEL = 1.25, 4.0  # times the variation of one order of raw values, which disproves another
_SAMPLED = 1_000_000  # cells, which are enough to judge by
_DOUBT = "its velocity changes sideways more than with depth, so it may be transposed"
_SHAPE_KEY = {2: "model.shape = [nz, nx]", 3: "model.shape = [nz, ny, nx]"}
_AXES_KEY = {
    2: 'model.axes = "xz" if it is (x, z), so that depth runs fastest, or "zx" if it is (z, x)',
    3: 'model.axes to its order, slowest axis first: "zyx" for (z, y, x), or "yxz" or "xyz" if depth runs fastest',
}


def in_words(order: str) -> str:
    return f"({', '.join(order)})"


def _mean(values: np.ndarray) -> float:
    """Of those that are not NaN."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else 0.0


def _stride(values: np.ndarray) -> slice:
    return slice(None, None, math.ceil((values.size / _SAMPLED) ** (1 / values.ndim)))


def _rises(values: np.ndarray) -> list[float]:
    """Along each axis, from the first third to the last, as a share of the mean."""
    sample = values[(_stride(values),) * values.ndim]
    size, rises = _mean(np.abs(sample)) + 1e-30, []
    for axis, count in enumerate(sample.shape):
        rows, third = sample.swapaxes(0, axis), max(1, count // 3)
        rises.append(_mean(rows[-third:] - rows[:third]) / size)
    return rises


def _changes(values: np.ndarray) -> np.ndarray:
    """Along each axis, the mean size of those from one cell to the next."""
    sample, turned = (_stride(values),) * values.ndim, (values.swapaxes(0, axis) for axis in range(values.ndim))
    return np.array([_mean(np.abs(rows[1:][sample] - rows[:-1][sample])) for rows in turned])


def _is_sideways(values: np.ndarray) -> bool:
    down, *lateral = _rises(values)
    return max(lateral) > max(_TREND, 2 * abs(down))


def _is_doubtful(values: np.ndarray) -> bool:
    """Rock is layered, and faster with depth."""
    (down, *lateral), changes = _rises(values), _changes(values)
    return max(lateral) > max(_SLIGHT, abs(down)) or changes[1:].max() > _LAYERED * changes[0]


def is_upside_down(values: np.ndarray) -> bool:
    down, *lateral = _rises(values)
    return down < -max(2 * _TREND, *map(abs, lateral))


def _as_stored(shape: tuple[int, ...], order: str) -> tuple[int, ...]:
    return tuple(shape[AXES[len(order)].index(letter)] for letter in order)


def arranged(values: np.ndarray, order: str, shape: tuple[int, ...] = ()) -> np.ndarray:
    """(z, x) or (z, y, x), from the `order` that they are stored in. Flat ones are to have that `shape`."""
    values = values.reshape(_as_stored(shape, order)) if values.ndim == 1 else values
    return values.transpose([order.index(letter) for letter in AXES[len(order)]])


def fitting(values: np.ndarray, shape: tuple[int, ...]) -> list[str]:
    """The orders in which an array has that `shape`."""
    return [order for order in ORDERS[len(shape)] if _as_stored(shape, order) == values.shape]


def _order_of_array(values: np.ndarray, covers: Covers | None) -> tuple[str, str]:
    """With a warning."""
    usual, remedy = AXES[values.ndim], _AXES_KEY[values.ndim]
    if min(values.shape) < 2 or not _is_doubtful(values):
        return usual, ""
    is_sideways = _is_sideways(values)
    depth = 1 + int(np.argmax((_rises(values) if is_sideways else _changes(values))[1:]))
    possible = [order for order in ORDERS[values.ndim] if not covers or covers(arranged(values, order).shape[1:])]
    turned = [order for order in possible if order[depth] == "z"]
    if len(turned) == 1 and usual not in possible and is_sideways:
        return turned[0], f"it is taken to be {in_words(turned[0])}, and is transposed; model.axes overrides that"
    if turned and is_sideways and (covers or len(turned) > 1):
        raise InputError(f"{_DOUBT}; set {remedy}")
    return usual, f"{_DOUBT}; it is taken to be {in_words(usual)}. Set {remedy}" if turned or is_sideways else ""


def _variation(values: np.ndarray) -> float:
    """From one side of the model to the other, summed over its axes."""
    return float(_changes(values) @ values.shape)


def _order_of_values(values: np.ndarray, shape: tuple[int, ...]) -> tuple[str, str]:
    """Of values with no shape of their own; with a warning.

    The wrong order mostly jumps about. But it turns a v(z) into a v(x) that is just as smooth.
    """
    readings = {order: arranged(values, order, shape) for order in ORDERS[len(shape)][::-1]}
    changes = {order: _changes(grid).sum() for order, grid in readings.items()}
    order = min(readings, key=changes.__getitem__)
    best, remedy = readings[order], f"check {_SHAPE_KEY[len(shape)]}, and set {_AXES_KEY[len(shape)]}"
    others = [each for each, grid in readings.items() if not np.array_equal(grid, best, equal_nan=True)]
    if not others:
        return order, ""
    other = min(others, key=changes.__getitem__)
    if changes[order] < 0.8 * changes[other]:
        if _is_sideways(best):
            raise InputError(f"with model.shape = {list(shape)} it lies on its side, faster sideways; {remedy}")
        ratio = _variation(readings[other]) / (_variation(best) + 1e-30)
        if ratio > (_NO_MODEL if _is_doubtful(best) else _PROVED):
            return order, f"{_DOUBT}; {remedy}" if _is_doubtful(best) else ""
        if not _is_doubtful(best):
            return order, f"it is taken to be {in_words(order)}, which its values do not prove; {remedy}"
    raise InputError(f"the order of its values is in doubt; {remedy}")


def _check_shape(values: np.ndarray, order: str, shape: tuple[int, ...]) -> None:
    """That flat values in a stated `order` are not far smoother with the sizes of their axes exchanged."""
    least = min(_variation(arranged(values, each, shape)) for each in ORDERS[len(shape)])
    if _variation(arranged(values, order, shape)) > _NO_MODEL * least:
        raise InputError(
            f'its values jump about with model.shape = {list(shape)} and model.axes = "{order}", but not in another '
            f"order; check {_SHAPE_KEY[len(shape)]}, and set {_AXES_KEY[len(shape)]}"
        )


def with_stated_axes(stored: Stored, axes: str | None) -> Stored:
    """The key holds even against the file, whose coordinates then stay with their dimensions."""
    if stored.is_table or not axes or len(axes) != len(stored.order) or axes == stored.order:
        return stored
    moved = {new: stored.axis(old) for new, old in zip(axes, stored.order, strict=True) if new != old}
    for letter, axis in moved.items():
        moved[letter] = replace(axis, quantity="", unit=axis.unit if unit_name(axis.unit) in LENGTHS else "")
    turned = replace(stored.with_axes(moved), order=axes, points=None, line=None)
    if "z" in moved:
        turned = replace(turned, in_time=None, assumption="")
    if stored.by_custom:
        return turned
    warning = f"by its format it is {in_words(stored.order)}, but model.axes says {in_words(axes)}, which holds"
    return replace(turned, warnings=(*stored.warnings, warning))


def _order_by_shape(values: np.ndarray, shape: tuple[int, ...]) -> str:
    """Of an array that has those sizes in some order; "" if they do not show which axis is depth."""
    fits, usual = fitting(values, shape), AXES[len(shape)]
    if len({order.index("z") for order in fits}) > 1:
        return ""
    if len(fits) > 1 and usual not in fits:
        raise InputError(f"its shape does not show which axis is x; set {_AXES_KEY[len(shape)]}")
    return fits[0]


def upright(
    values: np.ndarray, stored: Stored, query: Query, dimensions: int, covers: Covers | None = None
) -> tuple[np.ndarray, str]:
    """The file's `values` as (z, ...), and the order that they were stored in. Only velocities must rise with depth."""
    options, shape, is_velocity = query.options, query.options.shape or (), query.is_velocity
    if shape and values.ndim > 1 and sorted(values.shape) != sorted(shape):
        if stored.order:
            query.warn(f"it has a shape of its own, {values.shape}, so model.shape is not used for it")
            shape = ()
        else:
            values = values.ravel()
    if values.ndim == 1 and not (shape and values.size == math.prod(shape)):
        remedy = f"model.shape = {list(shape)}; correct that" if shape else f"no shape; give {_SHAPE_KEY[dimensions]}"
        raise InputError(f"it holds {values.size} values, and {remedy}")
    if options.axes and len(options.axes) != dimensions:
        raise InputError(f'it has {dimensions} axes, but model.axes = "{options.axes}"; correct that')
    order, warning = stored.order or options.axes or "", ""
    if values.ndim == 1 and order and is_velocity:
        _check_shape(values, order, shape)
    elif values.ndim == 1 and not order:
        order, warning = _order_of_values(values, shape)
    elif not order and not (shape and (order := _order_by_shape(values, shape))):
        order, warning = _order_of_array(values, covers) if is_velocity else (AXES[dimensions], "")
    values = arranged(values, order, shape)
    if stored.order and stored.by_custom and is_velocity and not options.axes and _is_doubtful(values):
        warning = (
            f"{_DOUBT}; it is taken to be {in_words(order)}, as its format usually is. Set {_AXES_KEY[len(order)]}"
        )
    if shape and options.axes and values.shape != shape:
        raise InputError(
            f'by model.axes = "{order}" it is {values.shape}, but model.shape = {list(shape)}; correct one'
        )
    query.warn(warning)
    return values, order
