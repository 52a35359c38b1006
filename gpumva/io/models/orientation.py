"""Which axis of an array is depth: by the user's word, by its file, or by how velocities lie in rock."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpumva.errors import InputError
from gpumva.io.models.stored import ModelOptions, Stored
from gpumva.io.units import LENGTHS, unit_name

_TREND = 0.1  # a rise along the line, as a share of the mean, that looks like compaction
_SLIGHT = 0.02
_LAYERED = 3.0  # times as much change from column to column as from row to row
_PROVED = 1.25  # times the variation of one order of raw values, which disproves the other
_DOUBT = "its velocity changes along x more than with depth, so it may be transposed"
_REMEDY = 'model.axes = "xz" if the array is (x, z), or "zx" if it is (z, x)'


def _rise(values: np.ndarray, axis: int) -> float:
    """From the first third to the last, as a share of the mean."""
    means = values.mean(axis=1 - axis)
    third = max(1, len(means) // 3)
    return float((means[-third:].mean() - means[:third].mean()) / (np.abs(means).mean() + 1e-30))


def _changes(values: np.ndarray) -> np.ndarray:
    """The mean size of those from row to row, and from column to column."""
    return np.array([np.abs(np.diff(values, axis=axis)).mean() for axis in (0, 1)])


def _is_sideways(values: np.ndarray) -> bool:
    return _rise(values, 1) > max(_TREND, 2 * abs(_rise(values, 0)))


def _is_doubtful(values: np.ndarray) -> bool:
    """Rock is layered, and faster with depth."""
    down, along = _changes(values)
    return _rise(values, 1) > max(_SLIGHT, abs(_rise(values, 0))) or along > _LAYERED * down


def upside_down(values: np.ndarray) -> str:
    """A warning, or nothing."""
    warning = "its velocity falls with depth, so it may be upside down; the first row must be the shallowest"
    return warning * (_rise(values, 0) < -max(2 * _TREND, abs(_rise(values, 1))))


def _order_of_array(values: np.ndarray, covers: Callable[[int], bool] | None) -> tuple[str, str]:
    """With a warning. `covers` says whether so many columns reach the ends of the survey, if there is one."""
    if min(values.shape) < 2 or not _is_doubtful(values):
        return "zx", ""
    turned, as_it_is = (covers(count) for count in values.shape) if covers else (True, True)
    if turned and not as_it_is and _is_sideways(values):
        return "xz", "it is taken to be (x, z), and is transposed; model.axes overrides that"
    if covers and turned and _is_sideways(values):
        raise InputError(f"{_DOUBT}; set {_REMEDY}")
    return "zx", f"{_DOUBT}; it is taken to be (z, x). Set {_REMEDY}" * (turned or _is_sideways(values))


def _order_of_values(values: np.ndarray, shape: tuple[int, int]) -> tuple[str, str]:
    """Of values with no shape of their own; with a warning.

    The wrong order mostly jumps about. But it turns a v(z) into a v(x) that is just as smooth.
    """
    readings = {"xz": values.reshape(shape[::-1]).T, "zx": values.reshape(shape)}
    if not np.ptp(values):
        return "xz", ""
    changes = {order: _changes(grid) for order, grid in readings.items()}
    order, other = sorted(readings, key=lambda each: changes[each].sum())
    is_smoother = shape[0] != shape[1] and changes[order].sum() < 0.8 * changes[other].sum()
    remedy = 'set model.axes = "xz" if depth runs fastest or "zx" if x does'
    if is_smoother and not _is_doubtful(readings[order]):
        if changes[other] @ shape > _PROVED * changes[order] @ shape:
            return order, ""
        return (
            order,
            f"{'depth' if order == 'xz' else 'x'} is taken to run fastest, which its values do not prove; {remedy}",
        )
    if is_smoother and changes[other] @ shape > 4 * changes[order] @ shape:  # the other order is no model at all
        return order, ""
    raise InputError(f"the order of its values is in doubt; check model.shape = [nz, nx], and {remedy}")


def with_stated_axes(stored: Stored, axes: str | None) -> Stored:
    """The key holds even against the file, whose coordinates then stay with their dimensions."""
    if stored.is_table or not (axes and stored.order) or axes == stored.order:
        return stored
    warning = f"by its format it is ({', '.join(stored.order)}), but model.axes says ({', '.join(axes)}), which holds"
    down, along = (
        replace(axis, quantity="", unit=axis.unit * (unit_name(axis.unit) in LENGTHS))
        for axis in (stored.along, stored.down)
    )
    turned = replace(stored, order=axes, down=down, along=along, points=None, in_time=None, assumption="")
    return replace(turned, warnings=(*stored.warnings, warning * (not stored.by_custom)))


def upright(
    values: np.ndarray, order: str, by_custom: bool, options: ModelOptions, covers: Callable[[int], bool] | None
) -> tuple[np.ndarray, str, str]:
    """(z, x), the order that they were stored in, and a warning. Their file states `order`, or has it `by_custom`."""
    shape, warning = options.shape, ""
    if shape and values.ndim == 2 and values.shape not in (shape, shape[::-1]):
        warning = f"it has a shape of its own, {values.shape}, so model.shape is not used for it" * bool(order)
        values, shape = (values, None) if order else (values.ravel(), shape)
    if values.ndim == 1 and not (shape and values.size == math.prod(shape)):
        remedy = f"model.shape = {list(shape)}; correct that" if shape else "no shape; give model.shape = [nz, nx]"
        raise InputError(f"it holds {values.size} values, and {remedy}")
    order, sizes = options.axes or order, np.nan_to_num(values, posinf=0, neginf=0).clip(-1e30, 1e30)
    if not order and values.ndim == 1:
        order, warning = _order_of_values(sizes, shape)
    elif not order and shape and shape[0] != shape[1]:
        order = "zx" if values.shape == shape else "xz"
    elif not order:
        order, warning = _order_of_array(sizes, covers)
    values = values.reshape(shape[:: 1 if order == "zx" else -1]) if values.ndim == 1 else values
    values = values if order == "zx" else values.T
    if by_custom and not options.axes and _is_doubtful(sizes if order == "zx" else sizes.T):
        warning = f'{_DOUBT}; each trace is taken to run down. Set model.axes = "zx" if they run along x, or "xz"'
    if shape and options.axes and values.shape != shape:
        raise InputError(
            f'by model.axes = "{order}" it is {values.shape}, but model.shape = {list(shape)}; correct one'
        )
    return values, order, warning
