"""Lengths, radices, twiddle factors and output order of the transform in kernels/fft.h.

On a CPU the same passes transform a plane that is held row after row. Those along y come first, and their twiddle
factors are the same all along a row.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

# As in kernels/lane.h.
_OUTER, _INNER = 4, 8
GPU_OUTER, GPU_MIDDLE, GPU_INNER = (4, 6, 8, 10), (2, 3, 4, 5, 6, 8, 9, 10, 12, 15, 16), 16
_UNITS = {1: (_OUTER * _INNER,), 2: (_OUTER, _INNER)}  # of the length of a line, and of the sides of a plane


def _middle_radices(n: int, unit: int) -> list[int] | None:
    rest, radices = n // unit, []
    for radix in (3, 5, 8, 4, 2):
        while rest % radix == 0 and rest > 1:
            if radix == 8 and rest == 16:  # two passes either way, and 4 x 4 has less arithmetic than 8 x 2
                break
            radices.append(radix)
            rest //= radix
    return radices if rest == 1 and n % unit == 0 else None


def fast_length(at_least: int, unit: int = _OUTER * _INNER) -> int:
    """The shortest line that the kernels can transform: 32 times a product of 2, 3 and 5."""
    n = max(1, -(-at_least // unit)) * unit
    while _middle_radices(n, unit) is None:
        n += unit
    return n


def fast_shape(*at_least: int) -> tuple[int, ...]:
    """The smallest line or plane that the kernels can transform."""
    return tuple(map(fast_length, at_least, _UNITS[len(at_least)]))


@dataclass(frozen=True, eq=False)
class FftPlan:
    passes: np.ndarray  # (passes, 3): radix, butterflies per block, first twiddle
    twiddles: np.ndarray
    order: np.ndarray  # the flat wavenumber index that a phase table has at each position


def _twiddles(radix: int, m: int) -> np.ndarray:
    """(butterfly, factor) of one pass."""
    return np.exp(-2j * np.pi * np.outer(np.arange(m), np.arange(1, radix)) / (radix * m)).astype(np.complex64)


def _strides(radices: Sequence[int]) -> list[tuple[int, int]]:
    """Each radix, with the samples between those of one of its butterflies."""
    return [(radix, math.prod(radices[index + 1 :])) for index, radix in enumerate(radices)]


def _digit_reversed(radices: Sequence[int]) -> np.ndarray:
    return np.arange(math.prod(radices)).reshape(radices[::-1]).T.ravel()


def _plan(passes: list[tuple[int, int, np.ndarray]], order: np.ndarray) -> FftPlan:
    """From the radix, the stride and the twiddle factors of each pass."""
    radices, strides, twiddles = zip(*passes, strict=True)
    starts = np.cumsum([0, *(each.size for each in twiddles[:-1])])
    table = np.ascontiguousarray(np.transpose([radices, strides, starts]), np.int32)
    return FftPlan(table, np.concatenate([each.ravel() for each in twiddles]), order)


@cache
def cpu_plan(*shape: int) -> FftPlan:
    """For a line or a plane. It leaves out the inner pass, which has no twiddle factors."""
    if fast_shape(*shape) != shape:
        raise ValueError(f"the kernels cannot transform {shape} samples; the next shape is {fast_shape(*shape)}")
    axes = [_middle_radices(*each) or [] for each in zip(shape, _UNITS[len(shape)], strict=True)]
    axes[0].insert(0, _OUTER)
    axes[-1].append(_INNER)
    passes, order = [], np.zeros(1, int)
    for axis, radices in enumerate(axes):
        row = math.prod(shape[axis + 1 :])
        passes += [(radix, m * row, np.repeat(_twiddles(radix, m), row, axis=0)) for radix, m in _strides(radices)]
        order = np.add.outer(shape[axis] * order, _digit_reversed(radices)).ravel()
    return _plan(passes[:-1], order)


@cache
def _fewest_radices(n: int, first: tuple[int, ...] = GPU_MIDDLE) -> tuple[int, ...]:
    """Whose product is n, beginning with one of the `first`. Those of like size leave the fewest threads idle."""
    if n == 1:
        return ()
    choices = ((radix, *_fewest_radices(n // radix)) for radix in first if n % radix == 0)
    return min(choices, key=lambda radices: (len(radices), sum(radices)))


@cache
def gpu_line_plan(n: int) -> FftPlan:
    """Neighbouring threads find their twiddle factors and their phases side by side. It leaves out the inner pass."""
    radices = (*_fewest_radices(n // GPU_INNER, GPU_OUTER), GPU_INNER)
    passes = [(radix, m, _twiddles(radix, m).T) for radix, m in _strides(radices)[:-1]]
    return _plan(passes, _digit_reversed(radices).reshape(-1, GPU_INNER).T.ravel())


@cache
def gpu_tile_plan(n: int, lines: int = 1) -> FftPlan:
    """For so many rows or columns of a plane, each of n samples, that lie side by side."""
    radices = sorted(_fewest_radices(n), key=lambda radix: -math.gcd(radix, 16))  # an odd one last suits the banks
    return _plan(
        [(radix, m * lines, _twiddles(radix, m).T) for radix, m in _strides(radices)], _digit_reversed(radices)
    )


def gpu_order(period: tuple[int, ...]) -> np.ndarray:
    """That of the wavenumbers in a GPU's phase table, for a line or a plane."""
    if len(period) == 1:
        return gpu_line_plan(*period).order
    rows, columns = (gpu_tile_plan(n).order for n in period)
    return np.add.outer(period[1] * rows, columns).ravel()
