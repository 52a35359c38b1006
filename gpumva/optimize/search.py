"""The state of a search, and the shortening of a step that has no gradient to search along."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Self

from gpumva.core import Array
from gpumva.errors import InputError

GRADIENT = "the gradient of the objective"


def finite(value: float, what: str = "the objective") -> float:
    """The `value`, unless it is NaN or infinite. A search would take that for a point that no step can improve."""
    if not math.isfinite(value):
        raise InputError(
            f"{what} is not finite ({value}), so the inversion cannot go on. In an objective or a method of your own, "
            "look for a division by 0 or a root of 0; otherwise check the band and the mute, or try another "
            "inversion.method"
        )
    return value


@dataclass(frozen=True, eq=False)
class SearchState:
    """All that the next iteration depends on. An optimizer that remembers more adds arrays, or tuples of them."""

    point: Array
    value: float

    def arrays(self) -> dict[str, Array]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name != "value"}

    def mapped(self, convert: Callable[[Array], Array]) -> Self:
        """The state with every array converted: moved to or from the device, say."""
        arrays = {k: tuple(map(convert, v)) if isinstance(v, tuple) else convert(v) for k, v in self.arrays().items()}
        return type(self)(value=self.value, **arrays)


def halve_until_below(
    limit: float, evaluate: Callable[[Array], SearchState], point: Array, step: Array, trials: int
) -> SearchState | None:
    """The first of `step`, half of it and so on whose value is below `limit`; None if `trials` of them fail."""
    value = finite(limit)
    for _ in range(trials):
        reached = evaluate(point + step)
        if -math.inf < (value := reached.value) < limit:
            return reached
        step = step / 2
    finite(value)
    return None
