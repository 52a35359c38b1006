"""Prestack traces, along a 2D line or over an area."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from gpumva.core.axes import Axis
from gpumva.core.corruption import ABSURD, finite_peaks, sound_peak
from gpumva.core.station_patterns import SAME_PLACE, AlongLine, OverArea, as_numbers, station_pattern
from gpumva.errors import InputError
from gpumva.runtime import storage, trace_exchange
from gpumva.runtime.provenance import Provenance
from gpumva.runtime.ranks import Communicator

_LONGEST_INTERVAL = 0.25  # seconds. A larger number is milliseconds or microseconds
_BATCH = 16  # shots that need no order among themselves
_YS = ("source_y", "receiver_y")
_ELEVATIONS = ("source_elevation", "receiver_elevation")


@dataclass(frozen=True)
class Line:
    """Where distance x along the line lies on the map: at `origin` + x `direction`. In 3D, y is to its left."""

    origin: tuple[float, float] = (0.0, 0.0)
    direction: tuple[float, float] = (1.0, 0.0)

    @classmethod
    def at_angle(cls, origin: tuple[float, float], degrees: float) -> "Line":
        """Anticlockwise from map x."""
        angle = math.radians(degrees)
        return cls((float(origin[0]), float(origin[1])), (math.cos(angle), math.sin(angle)))

    @property
    def angle(self) -> float:
        return math.degrees(math.atan2(*self.direction[::-1]))

    def to_map(self, x: np.ndarray, y: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        cosine, sine = self.direction
        return self.origin[0] + x * cosine - y * sine, self.origin[1] + x * sine + y * cosine

    def from_map(self, east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their x and y."""
        (cosine, sine), east, north = self.direction, east - self.origin[0], north - self.origin[1]
        return east * cosine + north * sine, north * cosine - east * sine


def safe_scale(peak: float) -> float:
    """1, or a power of two that brings samples with this peak well within single precision."""
    return 1.0 if peak == 0 or 1e-25 < peak < 1e30 else math.ldexp(1, min(1000, -math.frexp(peak)[1]))


def _neighbours_first(places: np.ndarray) -> np.ndarray:
    """An order of the `places` x + iy, by halving their longer side, in which each run of 2^n lies close together."""
    if len(places) <= _BATCH:
        return np.arange(len(places))
    order = np.argsort(max(places.real, places.imag, key=np.ptp), kind="stable")
    parts = np.split(order, [2 ** ((len(places) - 1).bit_length() - 1)])
    return np.concatenate([part[_neighbours_first(places[part])] for part in parts])


class Acquisition:
    """Where and for how long the traces were recorded: a survey, seen by code that may not read its samples."""

    time: Axis
    source_x: np.ndarray
    receiver_x: np.ndarray
    source_y: np.ndarray | None
    receiver_y: np.ndarray | None
    line: Line
    name: str

    def _coordinates(self, end: str) -> list[np.ndarray]:
        """The x and any y of each trace's "source" or "receiver"."""
        return [values for axis in "xy" if (values := getattr(self, f"{end}_{axis}")) is not None]

    @property
    def ndim(self) -> int:
        """The number of a station's coordinates: 1 on a line, and 2 over an area."""
        return len(self._coordinates("source"))

    @property
    def is_3d(self) -> bool:
        return self.ndim > 1

    @property
    def station_pattern(self) -> AlongLine | OverArea:
        return station_pattern(self.ndim)

    @property
    def sources(self) -> np.ndarray:
        """(trace, ndim): the x and any y of each trace's source."""
        return np.transpose(self._coordinates("source"))

    @property
    def receivers(self) -> np.ndarray:
        """(trace, ndim): the x and any y of each trace's receiver."""
        return np.transpose(self._coordinates("receiver"))

    @property
    def stations(self) -> np.ndarray:
        """(source and receiver, axis, trace), with the axes in the order of `Grid.lateral`."""
        return np.array([self._coordinates(end)[::-1] for end in ("source", "receiver")])

    @property
    def offset(self) -> np.ndarray:
        """Receiver less source position. In 3D, their distance."""
        return self.station_pattern.offsets(self.offset_vectors)

    @property
    def midpoints(self) -> np.ndarray:
        """(axis, trace), as for `stations`."""
        return self.stations.mean(axis=0)

    @property
    def offset_vectors(self) -> np.ndarray:
        """From source to receiver, as x or x + iy."""
        return as_numbers(self.receivers - self.sources)

    @property
    def shot_interval(self) -> float:
        """The typical distance between neighbouring shots; 0 if there is only one."""
        return self.station_pattern.spacing(self.shots) or 0.0

    @cached_property
    def _shots(self) -> tuple[np.ndarray, np.ndarray]:
        places, shot = np.unique(as_numbers(self.sources).round(SAME_PLACE), return_inverse=True)
        order = _neighbours_first(places)
        return np.column_stack((places.real, places.imag)[: self.ndim])[order], np.argsort(order)[shot]

    @property
    def shots(self) -> np.ndarray:
        """(shot, ndim): their x and any y. Traces from one source position form one shot."""
        return self._shots[0]

    @property
    def shot(self) -> np.ndarray:
        """Each trace's index into `shots`."""
        return self._shots[1]

    @property
    def shot_x(self) -> np.ndarray:
        return self.shots[:, 0]

    @property
    def shot_positions(self) -> np.ndarray:
        """The `shots` as operators take them: on a line, as a plain list of x."""
        return self.station_pattern.positions(self.shots)

    @cached_property
    def receiver_positions(self) -> np.ndarray:
        """The `receivers` as operators take them: on a line, as a plain list of x."""
        return self.station_pattern.positions(self.receivers)

    @cached_property
    def extents(self) -> list[tuple[float, float]]:
        """The first and last position of any source or receiver, along each axis of `stations`."""
        return [(float(both.min()), float(both.max())) for both in self.stations.swapaxes(0, 1)]

    @property
    def extent(self) -> tuple[float, float]:
        """The first and last x of any source or receiver."""
        return self.extents[-1]


@dataclass(frozen=True, eq=False)
class Survey(Acquisition):
    """Prestack traces along a 2D line, or those of a 3D survey.

    Args:
        samples: The traces, (trace, time), in any unit and any order.
        time: The sample interval in seconds, or an `Axis` if the first sample is not at time 0.
        source_x: Each trace's source position along the line, in metres.
        receiver_x: Each trace's receiver position along the line, in metres.
        line: Where the line lies on the map.
        name: What messages call the data.
        source_elevation: In metres upwards, of the source itself if it is buried.
        receiver_elevation: In metres upwards. With no elevations, all stations lie at depth 0.
        readings: How its files were read, in words. The report begins with them.
        source_y: For a 3D survey, each trace's source position in metres to the left of `line`.
        receiver_y: For a 3D survey, each trace's receiver position in metres to the left of `line`.
        provenance: Its reader's `files`, which a run will not replace, and `warnings`, which go into the result.
    """

    samples: np.ndarray = field(repr=False)
    time: Axis
    source_x: np.ndarray = field(repr=False)
    receiver_x: np.ndarray = field(repr=False)
    line: Line = field(default_factory=Line)
    name: str = "the data"
    source_elevation: np.ndarray | None = field(default=None, repr=False)
    receiver_elevation: np.ndarray | None = field(default=None, repr=False)
    readings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    source_y: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    receiver_y: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    provenance: Provenance = field(default=Provenance(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        interval: Any = self.time
        if isinstance(interval, Real):
            if not 0 < float(interval) < _LONGEST_INTERVAL:
                raise InputError(f"{self.name}: a sample interval of {interval} is not in seconds; 4 ms is 0.004")
            object.__setattr__(self, "time", Axis(np.shape(self.samples)[-1], float(interval)))
        arrays = {"samples": self.samples, "source_x": self.source_x, "receiver_x": self.receiver_x}
        if len(self._coordinates("receiver")) != self.ndim:
            raise InputError(f"{self.name}: source_y and receiver_y go together; give both or neither")
        arrays |= {key: getattr(self, key) for key in _YS if getattr(self, key) is not None}
        if self.source_elevation is not None or self.receiver_elevation is not None:
            level = np.zeros(np.shape(self.source_x))
            arrays |= {key: level if getattr(self, key) is None else getattr(self, key) for key in _ELEVATIONS}
        for key, values in arrays.items():
            if storage.holders(values):
                continue
            view = self._converted(key, values).view()
            view.flags.writeable = False
            object.__setattr__(self, key, view)
        count = self.source_x.size
        shapes = (self.samples.shape, self.source_x.shape, self.receiver_x.shape)
        if count == 0 or shapes != ((count, self.time.count), (count,), (count,)):
            raise InputError(
                f"{self.name}: samples must be (traces, {self.time.count}), with one source_x and one receiver_x "
                f"for each trace; their shapes are {shapes}"
            )
        for key in list(arrays)[1:]:
            if getattr(self, key).shape != (count,) or not np.isfinite(getattr(self, key)).all():
                raise InputError(f"{self.name}: {key} must be finite, with one value for each trace")
        bad = np.flatnonzero(~storage.finite(self.samples))
        if bad.size:
            raise InputError(
                f"{self.name}: NaN or infinite samples in {bad.size} of {count} traces, first in trace {bad[0] + 1}; "
                "zero or remove those traces"
            )

    def _converted(self, key: str, values: Any) -> np.ndarray:
        array = np.asarray(values)
        if array.dtype.kind not in "fiub" or np.ma.is_masked(values):
            raise InputError(f"{self.name}: {key} must be real numbers with none masked, and is {array.dtype}")
        if key != "samples":
            return array.astype(np.float64, copy=False)
        if array.dtype.itemsize > 4 and array.ndim:
            peaks = np.atleast_1d(finite_peaks(array))
            scale = safe_scale(peak := sound_peak(peaks))
            if peaks.max(initial=0) > peak:  # an absurd sample stays absurd, and a run mends it
                limit = min(10 * ABSURD * peak, float(np.finfo(np.float32).max) / scale)
                array = np.where(np.isfinite(array), array.clip(-limit, limit), array)
            array = array if scale == 1 else array * scale
        return array.astype(np.float32, copy=False)

    @property
    def elevations(self) -> np.ndarray | None:
        """Those of the source and of the receiver of each trace, as two rows; None if the survey has none."""
        return None if self.source_elevation is None else np.array([self.source_elevation, self.receiver_elevation])

    def select(self, traces: np.ndarray) -> "Survey":
        index = np.arange(len(self.samples))[traces]
        if np.array_equal(index, np.arange(len(self.samples))):
            return self
        columns = {key: getattr(self, key) for key in ("source_x", "receiver_x", *_YS, *_ELEVATIONS)}
        chosen = {key: values[index] for key, values in columns.items() if values is not None}
        return replace(self, samples=storage.take(self.samples, index), **chosen)

    def repeats(self) -> np.ndarray:
        """In a sorted survey, whether each trace has the source and the receiver of the one before."""
        moves = np.diff(self.receivers.round(SAME_PLACE), axis=0).any(axis=1)
        return np.r_[False, (np.diff(self.shot) == 0) & ~moves]

    def sorted(self) -> "Survey":
        """By source and then receiver position, so that results do not depend on the order in the file."""
        return self.select(trace_order(self))

    def placed_by(self, line: Line) -> "Survey":
        """The same 3D survey, with its x and y counted along another `line` and to the left of it."""
        if line == self.line:
            return self
        ends = (np.transpose(line.from_map(*self.line.to_map(*end.T))) for end in (self.sources, self.receivers))
        return replace(self, line=line, **station_fields(*ends))


def station_fields(sources: np.ndarray, receivers: np.ndarray) -> dict[str, Any]:
    """The arguments of `Survey` for stations that are rows (trace, ndim)."""
    ends = {"source": sources, "receiver": receivers}
    return {f"{end}_{'xy'[n]}": along.copy() for end, rows in ends.items() for n, along in enumerate(rows.T)}


def trace_order(survey: Survey) -> np.ndarray:
    """That of `Survey.sorted`."""
    return survey.station_pattern.order(survey.sources, survey.receivers, survey.shot)


def held_among(survey: Survey, ranks: Communicator | None) -> Survey:
    """The survey with its traces shared out among any `ranks`, if its pattern allows; otherwise whole on each."""
    if ranks and survey.station_pattern.shares_traces:
        samples = trace_exchange.shared_out(survey.samples, ranks)
    else:
        samples = trace_exchange.whole(survey.samples)
    return survey if samples is survey.samples else replace(survey, samples=samples)


def digest(*arrays: np.ndarray) -> str:
    """A short fingerprint of the arrays' shapes and values."""
    state = hashlib.sha256()
    for array in arrays:
        state.update(str(array.shape).encode())
        for block in storage.blocks(array) if array.ndim == 2 and array.size else [slice(None)]:
            state.update(np.ascontiguousarray(array[block]).data)
    return state.hexdigest()[:16]
