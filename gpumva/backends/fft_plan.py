"""Lengths, twiddle factors and output order of the transform in kernels/fft.h.

The same passes transform a plane that is held row after row. Those along y come first, and their twiddle factors are
the same all along a row.
"""

import math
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


@cache
def fft_plan(*shape: int) -> FftPlan:
    if fast_shape(*shape) != shape:
        raise ValueError(f"the kernels cannot transform {shape} samples; the next shape is {fast_shape(*shape)}")
    radices = [_middle_radices(*each) or [] for each in zip(shape, _UNITS[len(shape)], strict=True)]
    radices[0].insert(0, _OUTER)
    radices[-1].append(_INNER)
    passes, twiddles, order = [], list[np.ndarray](), np.zeros(1, int)
    for axis, (n, own) in enumerate(zip(shape, radices, strict=True)):
        m, row = n, math.prod(shape[axis + 1 :])
        for radix in own:
            m //= radix
            passes.append((radix, m * row, sum(map(len, twiddles))))
            factors = np.exp(-2j * np.pi * np.outer(np.arange(m), np.arange(1, radix)) / (radix * m))
            twiddles.append(np.repeat(factors, row, axis=0).ravel())
        order = np.add.outer(n * order, np.arange(n).reshape(own[::-1]).T.ravel()).ravel()
    middle = np.array(passes[1:-1], np.int32).reshape(-1, 3)
    return FftPlan(middle, np.concatenate(twiddles[:-1]).astype(np.complex64), order)
