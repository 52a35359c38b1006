"""The [synthetic] table, and the survey that it lays out."""

import math
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gpumva.config.types import Expected, Form, Meta, NonEmpty, NotNegative, Number, Positive
from gpumva.core import Axis, Grid, Model, Profile, Survey
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.models.options import ModelOptions, ThomsenValues, Velocities
from gpumva.io.models.site import Site
from gpumva.modelling.two_way import Recording

_MOST_TRACES, _MOST_PLANNED = 10_000_000, 50_000_000
_PER_SAMPLE = 8  # bytes of synthetic traces, at the least
_PARTS = (np.real, np.imag)  # x and y of a position
_ONLY_TWO_WAY = ("density", "q", "source_depth", "receiver_depth", "velocity_s")


def _countable(positions: tuple[float, float, float]) -> tuple[float, float, float]:
    first, last, step = positions
    if not 0 <= (last - first) / step < _MOST_TRACES:
        raise Expected("with last not before first and a step of sensible size")
    return positions


def _positions(first: float, last: float, step: float) -> np.ndarray:
    return first + step * np.arange(int((last - first) / step + 1e-9) + 1)


def _lattice(*axes: np.ndarray) -> np.ndarray:
    """Every x with every y, as x + iy."""
    return np.ravel(sum(unit * along for unit, along in zip((1, 1j), np.ix_(*axes), strict=False)))


_Range = Annotated[tuple[Number, Number, Positive], Form("[first, last, step] in metres", after=_countable)]
_Elevations = Annotated[
    NonEmpty[Annotated[tuple[Number, ...], Meta(min_length=2, max_length=3)]],
    Form("a list of [x, elevation] or of [x, y, elevation] in metres"),
]
_ReceiverDepth = Annotated[NotNegative | Literal["floor"], Form('a depth in metres, or "floor"')]


class Stations(NamedTuple):
    """The source and the receiver of each trace: their x on a line, and x + iy in 3D."""

    sources: np.ndarray
    receivers: np.ndarray

    def on(self, model: Model) -> "Stations":
        """Without the traces whose receivers lie off the model."""
        places = zip((part(self.receivers) for part in _PARTS), model.grid.lateral[::-1], strict=False)
        inside = np.all([(at >= axis.first) & (at <= axis.last) for at, axis in places], axis=0)
        if not inside.any():
            raise InputError(f"no receiver lies on {model.name}; check synthetic.shots and synthetic.offsets")
        return Stations(self.sources[inside], self.receivers[inside])


@dataclass(frozen=True)
class SyntheticTable:
    velocity: Velocities
    shots: _Range
    offsets: _Range
    duration: Annotated[float, Meta(gt=0, lt=60)]
    interval: Annotated[float, Meta(ge=1e-4, lt=0.032)] = 0.004
    peak_frequency: Annotated[float, Meta(gt=0, lt=5000)] = 15.0
    reflectors: Annotated[NonEmpty[Positive], Form("a list of depths in metres")] | None = None
    free_surface: bool = False
    elevations: _Elevations | None = None
    statics: Annotated[float, Meta(ge=0, lt=0.2)] = 0.0
    noise: NotNegative = 0.0
    seed: Annotated[int, Meta(ge=0)] = 0
    velocity_s: Velocities | None = None
    epsilon: ThomsenValues | None = None
    delta: ThomsenValues | None = None
    shots_y: _Range | None = None
    offsets_y: _Range | None = None
    roll_off: bool = False
    waves: Literal["one-way", "two-way"] | None = None
    density: ThomsenValues | None = None
    q: ThomsenValues | None = None
    source_depth: NotNegative | None = None
    receiver_depth: _ReceiverDepth | None = None

    @property
    def lateral(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The shots' positions and the offsets along each axis that has them, x first."""
        ranges = (self.shots, self.offsets), (self.shots_y, self.offsets_y)
        if any(bool(shots) != bool(offsets) for shots, offsets in ranges):
            raise InputError("synthetic.shots_y and synthetic.offsets_y go together; give both or neither")
        return [(_positions(*shots), _positions(*offsets)) for shots, offsets in ranges if shots and offsets]

    @property
    def is_two_way(self) -> bool:
        """As `waves` says, or else whether any key needs it."""
        needs = [f"synthetic.{word}" for word in _ONLY_TWO_WAY if getattr(self, word) is not None]
        if self.free_surface and self.elevations:
            needs.append("synthetic.free_surface with synthetic.elevations")
        elif self.shots_y and (self.free_surface or self.elevations):
            needs.append(f"synthetic.{'elevations' if self.elevations else 'free_surface'} in 3D")
        if needs and self.waves == "one-way":
            raise InputError(f'one-way waves cannot take {" or ".join(needs)}; set synthetic.waves = "two-way"')
        return self.waves == "two-way" or bool(needs)

    @property
    def recording(self) -> Recording:
        return Recording(**{each.name: getattr(self, each.name) for each in fields(Recording)})

    def stations(self, most: int = _MOST_TRACES) -> Stations:
        """Of every offset at every shot, if those make at most so many traces."""
        if math.prod(len(shots) * len(offsets) for shots, offsets in self.lateral) > most:
            raise InputError(f"synthetic.shots and synthetic.offsets give over {most:,} traces; thin them")
        shots, offsets = (_lattice(*axes) for axes in zip(*self.lateral, strict=True))
        receivers = np.add.outer(shots, offsets)
        kept = np.ones(receivers.shape, bool)
        if self.roll_off:
            for part in _PARTS:
                kept &= (part(receivers) >= part(shots).min()) & (part(receivers) <= part(shots).max())
        if not kept.any():
            raise InputError("with synthetic.roll_off, no receiver lies among the shots; remove it")
        return Stations(np.repeat(shots, kept.sum(axis=1)), receivers[kept])

    def stations_within(self, site: Site) -> Stations:
        """The `stations`, if their traces fit the site's memory."""
        stations = self.stations()
        samples = len(stations.sources) * self.duration / self.interval
        site.check_memory("its traces", _PER_SAMPLE * samples, "thin synthetic.shots or synthetic.offsets")
        return stations

    def grid_for(self, profile: Profile, stations: Stations, site: Site, finest: float = math.inf) -> Grid:
        """One to model in, to two wavelengths beyond the stations, with columns at most `finest` metres apart."""
        wavelength = min(profile.velocities) / self.peak_frequency
        z = Axis.covering(0, profile.bottom or profile.depth_at(self.duration), wavelength / 24)
        places = [part(np.concatenate(stations)) for part in _PARTS[: len(self.lateral)]]
        step = min(wavelength, finest)
        lateral = [Axis.covering(at.min() - 2 * wavelength, at.max() + 2 * wavelength, step) for at in places]
        grid = Grid.of(z, *lateral[::-1])
        site.check_cells(grid.shape, "shorten the survey or model.depth, or lower synthetic.peak_frequency")
        return grid

    def planned(self, model: ModelOptions) -> Survey:
        """A 3D survey for a dry run, placed on the map as the model is, with one wavelet for all traces."""
        sources, receivers = self.stations(_MOST_PLANNED)
        time = Axis.covering(0, self.duration, self.interval)
        square = (np.pi * self.peak_frequency * (time.values - 0.7 * time.last)) ** 2
        samples = np.broadcast_to(((1 - 2 * square) * np.exp(-square)).astype(np.float32), (len(sources), time.count))
        line = Line.at_angle(model.map_origin or (0, 0), model.map_angle or 0)
        across: dict[str, Any] = {"source_y": sources.imag, "receiver_y": receivers.imag}
        return Survey(samples, time, sources.real, receivers.real, line, "the planned survey", **across)
