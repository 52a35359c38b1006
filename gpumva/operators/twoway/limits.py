"""What finite differences refuse before they begin."""

import math

from gpumva.backends import Backend
from gpumva.core import Axis
from gpumva.errors import InputError
from gpumva.runtime.machine import free_memory, size_in_words

_MOST_CELLS = 150_000_000  # so that a kernel can count the numbers of a shot's state in 32 bits
_MOST_PERIODS = 3000  # in a record. The work of the transforms in time rises as the cube of this


def budget_of(backend: Backend) -> float:
    """The bytes that may be taken if nobody says."""
    return min(backend.wavefield_memory, backend.gpu.memory if backend.gpu else free_memory(backend.sharers) / 2)


def check_band(band: tuple[float, float], wavelet_time: Axis) -> None:
    if not 0 < band[0] < band[1] <= 0.5 / wavelet_time.step * (1 + 1e-9):
        raise InputError(
            f"the band must rise from above 0 to at most {0.5 / wavelet_time.step:g} Hz, which samples "
            f"{wavelet_time.step:g} s apart can hold; it is {band[0]:g} to {band[1]:g} Hz"
        )


def check_duration(time: Axis, wavelet_time: Axis, highest: float) -> None:
    seconds = time.last - wavelet_time.first
    if seconds <= 0:
        raise InputError(
            f"the records end at {time.last:g} s, but the wavelet only begins at {wavelet_time.first:g} s; give both "
            "from the same origin of time"
        )
    if seconds * highest > _MOST_PERIODS:
        raise InputError(
            f"a record of {seconds:g} s is too long for finite differences up to {highest:g} Hz; cut it to "
            f"{_MOST_PERIODS / highest:.3g} s, or lower the top of the band to {_MOST_PERIODS / seconds:.3g} Hz"
        )


def check_positive(**numbers: float | None) -> None:
    for name, number in numbers.items():
        if number is not None and not 0 < number < math.inf:
            raise InputError(f"{name} is {number:g}; give a positive and finite number, or leave it out")


def check_memory(what: str, need: float, budget: float) -> None:
    if need > budget:
        raise InputError(
            f"{what} would need {size_in_words(need)}, and the budget is {size_in_words(budget)}; lower the top of "
            "the band, make the model smaller, or raise the memory"
        )


def check_size(shape: tuple[int, ...], bytes_each: int, budget: float, most: int = _MOST_CELLS) -> None:
    what = f"finite differences on {' x '.join(f'{count:,}' for count in shape)} cells"
    check_memory(what, bytes_each * math.prod(shape), budget)
    if math.prod(shape) > most:
        raise InputError(f"{what} are over the limit of {most:,}; lower the band, or make the model smaller")
