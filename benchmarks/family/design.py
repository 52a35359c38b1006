"""What a seed stands for: the kind of each part of its survey, its scale, and the random streams of the rest."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

_Option = TypeVar("_Option")

SEEDS = range(120)
EARTHS = "gradient", "blocky", "faults", "thrust", "fast-layers", "reversal", "channels", "gas", "salt"
HELD_OUT = "faults", "channels"  # for reporting only, whatever the seed
AT_SEA = "deep-sea", "shallow-sea", "nodes"
TOPS = *AT_SEA, "plain", "weathering", "relief"
FLOORS = "hard-floor", "soft-floor"
SOURCES = "zero-phase", "causal", "air-gun", "vibrator"
SPREADS = "split", "end-on"
# Each of these is on in so many surveys of twelve.
PHYSICS = {"elastic": 3, "anisotropic": 3, "absorbing": 4, "free-surface": 8}
NOISES = {"swell": 6, "bursts": 4, "dead": 4, "reversed": 3, "coupling": 4, "statics": 6}
SLIPS = dict.fromkeys(("feet", "scalar", "no-heights", "delay", "shuffled", "strays", "ibm"), 2)

_WAVELENGTHS = 6.7  # in the thickness of rock that is scored. The cost of a pass goes as about the fourth power of this


@dataclass(frozen=True)
class Design:
    """Every draw has a name, and with it a stream of its own. So a new draw changes no other."""

    seed: int

    def stream(self, name: str) -> np.random.Generator:
        return np.random.default_rng([zlib.crc32(name.encode()), self.seed])

    def uniform(self, name: str, low: float, high: float) -> float:
        return float(self.stream(name).uniform(low, high))

    def sign(self, name: str) -> int:
        return 1 if self.uniform(name, 0, 1) < 0.5 else -1

    def dealt(self, name: str, options: Sequence[_Option]) -> _Option:
        """The even seeds are dealt from shuffled packs of the options, and so are the odd. Each half gets them all."""
        pack, card = divmod(self.seed // 2, len(options))
        order = np.random.default_rng([zlib.crc32(name.encode()), self.seed % 2, pack]).permutation(len(options))
        return options[order[card]]

    def _switched_on(self, twelfths: dict[str, int]) -> list[str]:
        return [name for name, count in twelfths.items() if self.dealt(name, range(12)) < count]

    @property
    def earth(self) -> str:
        return self.dealt("earth", EARTHS)

    @property
    def top(self) -> str:
        return self.dealt("top", TOPS)

    @property
    def is_at_sea(self) -> bool:
        return self.top in AT_SEA

    @cached_property
    def kinds(self) -> list[str]:
        """The words that describe it. Only the sea has a floor and swell, and only land has statics.

        A third of the hills are weathered too. A weathered layer needs a free surface, or it would fill the sky.
        """
        words = [self.earth, self.top, self.dealt("floor", FLOORS), *self._switched_on(PHYSICS)]
        if self.top == "weathering" or (self.top == "relief" and self.dealt("weathered hills", range(3)) == 0):
            words += ["weathering", "free-surface"]
        words += [self.dealt("source", SOURCES), self.dealt("spread", SPREADS), *self._switched_on(NOISES | SLIPS)]
        absent = ("statics",) if self.is_at_sea else (*FLOORS, "swell")
        return [word for word in dict.fromkeys(words) if word not in absent]

    def has(self, kind: str) -> bool:
        return kind in self.kinds

    @property
    def is_for_tuning(self) -> bool:
        return self.seed % 2 == 0 and self.earth not in HELD_OUT

    @property
    def frequency(self) -> float:
        """The middle of the source's band, in hertz."""
        return 8 * 2.5 ** self.uniform("frequency", 0, 1)

    @property
    def velocity(self) -> float:
        """At the top of the rock, in m/s."""
        return self.uniform("velocity", *((1700, 1950) if self.is_at_sea else (2000, 3200)))

    @property
    def wavelength(self) -> float:
        """Of that frequency at that velocity, in metres. Every length is drawn in proportion to it."""
        return self.velocity / self.frequency

    @property
    def thickness(self) -> float:
        """Of the rock that is scored, in metres."""
        return _WAVELENGTHS * self.wavelength

    def undulation(self, name: str, x: np.ndarray, shortest: float, longest: float) -> np.ndarray:
        """A smooth random curve within plus and minus 1, whose wavelengths lie between these."""
        rng = self.stream(name)
        lengths, phases = np.geomspace(longest, shortest, 4) * rng.uniform(0.85, 1.15, 4), rng.uniform(0, 2 * np.pi, 4)
        waves = sum(size * np.sin(2 * np.pi * x / size + phase) for size, phase in zip(lengths, phases, strict=True))
        return waves / lengths.sum()
