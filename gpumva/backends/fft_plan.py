"""Lengths, twiddle factors and output order of the transform in kernels/fft.h."""

from dataclasses import dataclass
from functools import cache

import numpy as np

_OUTER, _INNER = 4, 8
_UNIT = _OUTER * _INNER


def _middle_radices(n: int) -> list[int] | None:
    rest, radices = n // _UNIT, []
    for radix in (3, 5, 8, 4, 2):
        while rest % radix == 0 and rest > 1:
            if radix == 8 and rest == 16:  # two passes either way, and 4 x 4 has less arithmetic than 8 x 2
                break
            radices.append(radix)
            rest //= radix
    return radices if rest == 1 and n % _UNIT == 0 else None


def fast_length(at_least: int) -> int:
    """The shortest line that the kernels can transform: 32 times a product of 2, 3 and 5."""
    n = max(1, -(-at_least // _UNIT)) * _UNIT
    while _middle_radices(n) is None:
        n += _UNIT
    return n


@dataclass(frozen=True, eq=False)
class FftPlan:
    passes: np.ndarray  # (middle passes, 3): radix, butterflies per block, first twiddle
    twiddles: np.ndarray
    order: np.ndarray  # the wavenumber index that ends up at each position


@cache
def fft_plan(n: int) -> FftPlan:
    middle = _middle_radices(n)
    if middle is None:
        raise ValueError(f"the kernels cannot transform {n} samples; the next length is {fast_length(n)}")
    passes: list[tuple[int, int, int]] = []
    twiddles: list[complex] = []
    m = n
    for radix in (_OUTER, *middle):
        m //= radix
        passes.append((radix, m, len(twiddles)))
        twiddles.extend(np.exp(-2j * np.pi * np.outer(np.arange(m), np.arange(1, radix)) / (radix * m)).ravel())
    order = np.arange(n).reshape(_INNER, *reversed(middle), _OUTER).T.ravel()
    return FftPlan(np.array(passes[1:], np.int32).reshape(-1, 3), np.array(twiddles, np.complex64), order)
