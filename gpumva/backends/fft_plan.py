"""Lengths, twiddle factors and output order of the transform in kernels/fft.h.

The same passes transform a plane that is held row after row. Those along y come first, and their twiddle factors are
the same all along a row.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

_OUTER, _INNER = 4, 8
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
    """Likewise for a line or a plane."""
    return tuple(map(fast_length, at_least, _UNITS[len(at_least)]))


@dataclass(frozen=True, eq=False)
class FftPlan:
    passes: np.ndarray  # (middle passes, 3): radix, butterflies per block, first twiddle
    twiddles: np.ndarray
    order: np.ndarray  # the flat wavenumber index that ends up at each position


def _radices(shape: tuple[int, ...]) -> list[list[int]]:
    """Along each axis."""
    if fast_shape(*shape) != shape:
        raise ValueError(f"the kernels cannot transform {shape} samples; the next shape is {fast_shape(*shape)}")
    radices = [_middle_radices(*each) or [] for each in zip(shape, _UNITS[len(shape)], strict=True)]
    radices[0].insert(0, _OUTER)
    radices[-1].append(_INNER)
    return radices


def _passes(axes: Iterable[tuple[list[int], int]]) -> tuple[np.ndarray, list[np.ndarray]]:
    """With the twiddle factors of each. An axis has its radices, and the samples from one of its own to the next."""
    passes, twiddles = [], list[np.ndarray]()
    for radices, row in axes:
        m = math.prod(radices)
        for radix in radices:
            m //= radix
            passes.append((radix, m * row, sum(map(len, twiddles))))
            factors = np.exp(-2j * np.pi * np.outer(np.arange(m), np.arange(1, radix)) / (radix * m))
            twiddles.append(np.repeat(factors, row, axis=0).ravel().astype(np.complex64))
    return np.array(passes, np.int32), twiddles


@cache
def fft_plan(*shape: int) -> FftPlan:
    radices, order = _radices(shape), np.zeros(1, int)
    passes, twiddles = _passes((own, math.prod(shape[axis + 1 :])) for axis, own in enumerate(radices))
    for n, own in zip(shape, radices, strict=True):
        order = np.add.outer(n * order, np.arange(n).reshape(own[::-1]).T.ravel()).ravel()
    return FftPlan(passes[1:-1], np.concatenate(twiddles[:-1]), order)


def tile_passes(shape: tuple[int, ...], axis: int, tile: int) -> tuple[np.ndarray, np.ndarray]:
    """All those along one axis of a plane, for `tile` columns side by side or rows end to end; and their twiddles.

    The two axes together leave the `order` of `fft_plan`.
    """
    passes, twiddles = _passes([(_radices(shape)[axis], 1 if axis else tile)])
    return passes, np.concatenate(twiddles)
