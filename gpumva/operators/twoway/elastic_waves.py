"""The public operator of elastic waves. Under MPI the ranks share the shots, and each gets the whole result."""

from collections.abc import Sequence

import numpy as np

from gpumva.backends.time_steps import CHANNELS, PATCH, Patches, Schedule
from gpumva.core import Array
from gpumva.core.model import WATER_DENSITY
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space
from gpumva.operators.twoway.elastic import Elastic
from gpumva.operators.twoway.shots import Shares
from gpumva.operators.twoway.stations import ShotLayout
from gpumva.operators.twoway.time_dispersion import Resampling

_SOURCES = {"explosion": "pressure", "force": "z"}  # the channel to which each is reciprocal
_EVERY = 8  # steps in which the same tiles take part


class ElasticModelling(Operator):
    """From the wavelet of each shot, (shot, time), to what is recorded, (component, trace, time).

    Args:
        propagator: The medium, and the samples of both.
        sources: For each trace, the place of its source in metres: (z, x).
        receivers: Likewise, that of its receiver.
        source: "explosion", whose wavelet means what it does to `Modelling`, so that both give the same pressure in
            water; or "force", whose wavelet pushes down, in newtons for each metre across the line.
        components: Any of "z" and "x", the particle velocity downwards and towards larger x, and "pressure".

    Traces with the same source make a shot, and the shots are in the order of their first traces. On the seabed, forces
    and geophones are in the rock, and explosions and hydrophones in the water. The adjoint follows from reciprocity.
    """

    def __init__(
        self,
        propagator: Elastic,
        sources: np.ndarray,
        receivers: np.ndarray,
        *,
        source: str = "explosion",
        components: Sequence[str] = ("z", "x"),
    ) -> None:
        if source not in _SOURCES:
            raise InputError(f'the source must be "explosion" or "force", not {source!r}')
        if isinstance(components, str) or not components or set(components) - set(CHANNELS):
            raise InputError(f'components must list some of "z", "x" and "pressure", not {components!r}')
        self._propagator, self._source, self._components = propagator, _SOURCES[source], tuple(components)
        self._layout = layout = ShotLayout.on(propagator.grid, sources, receivers)
        propagator.check_depths(np.r_[layout.sources, layout.receivers])
        backend, medium, steps = propagator.backend, propagator.medium, propagator.steps
        size, cells = np.dtype(backend.real).itemsize, medium.coefficients[0].size
        stations = len(components) * max(map(len, layout.traces))
        working = size * (medium.state_size + stations * (2 * steps.count + propagator.time.count + 12 * PATCH**2))
        # The velocities belong to the middle of a step.
        lags = {component: 0.0 if component == "pressure" else 0.5 for component in components}
        times = backend, propagator.time, steps, propagator.band[1]
        by_lag = {lag: Resampling(*times, is_wavelet=False, lag=lag) for lag in set(lags.values())}
        self._records = [by_lag[lags[component]] for component in components]
        results = size * len(components) * len(layout.receivers) * propagator.time.count
        held = propagator.bytes_held + size * sum(each.size for each in by_lag.values()) + results
        self._shares = Shares(backend, len(layout.sources), cells, propagator.memory, held, working, working)
        wavelets = Space((len(layout.sources), propagator.wavelet_time.count))
        super().__init__(backend, wavelets, Space((len(components), len(layout.receivers), propagator.time.count)))

    def _traces(self, shots: np.ndarray) -> np.ndarray:
        return np.concatenate([self._layout.traces[shot] for shot in shots])

    def _propagated(self, shots: np.ndarray, signals: Array, direction: int) -> Array:
        """From the sources of a batch to its receivers, or back. Both ends are (step, station)."""
        propagator, layout, count = self._propagator, self._layout, self._propagator.steps.count
        numbers = np.arange(len(shots))
        shot_of = numbers.repeat([len(layout.traces[shot]) for shot in shots])
        sources = propagator.points(layout.sources[shots])
        receivers = propagator.points(layout.receivers[self._traces(shots)])
        first = np.array([propagator.reach.steps_from(sources[[n]]) for n in numbers])
        last = count - np.array([propagator.reach.steps_from(receivers[shot_of == n]) for n in numbers])
        each = [propagator.patches(shot_of, receivers, component) for component in self._components]
        ends = (
            propagator.patches(numbers, sources, self._source),
            Patches(*map(np.concatenate, zip(*each, strict=True))),
        )
        (senders, listeners), steps = ends[::direction], range(count)[::direction]
        schedule, signals = Schedule(count, _EVERY, first, last), self.backend.xp.ascontiguousarray(signals)
        return propagator.kernel.records(senders, listeners, schedule, steps, signals, self._shares.sharers)

    def _strength(self, signals: Array) -> Array:
        """What the kernel sends. The wavelet of an explosion is the second derivative of the mass that it adds."""
        h, dt = self._propagator.grid.z.step, self._propagator.steps.step
        return signals / h if self._source == "z" else signals.cumsum(axis=0) * float(dt / WATER_DENSITY / h)

    def _forward(self, x: Array) -> Array:
        backend = self.backend

        def work(shots: np.ndarray) -> tuple[np.ndarray, Array]:
            signals = self._strength(self._propagator.wavelets.to_steps(x[backend.asarray(shots)]))
            records = backend.xp.split(self._propagated(shots, signals, 1), len(self._records), axis=1)
            traces = [resampling.to_samples(own) for resampling, own in zip(self._records, records, strict=True)]
            return self._traces(shots), backend.xp.stack(traces)

        whole = backend.xp.zeros(self.range.shape, backend.real)
        for rows, traces in self._shares.each(work):
            whole[:, backend.asarray(rows)] = traces
        return backend.total(whole)

    def _adjoint(self, y: Array) -> Array:
        """Between a velocity and a pressure, reciprocity changes the sign."""
        backend = self.backend
        signs = [1 if (each == "pressure") == (self._source == "pressure") else -1 for each in self._components]

        def work(shots: np.ndarray) -> tuple[np.ndarray, Array]:
            traces = y[:, backend.asarray(self._traces(shots))]
            signals = [sign * each.to_steps(own) for sign, each, own in zip(signs, self._records, traces, strict=True)]
            records = self._propagated(shots, backend.xp.concatenate(signals, axis=1), -1)
            return shots, self._propagator.wavelets.to_samples(self._strength(records[::-1])[::-1])

        whole = backend.xp.zeros(self.domain.shape, backend.real)
        for shots, wavelets in self._shares.each(work):
            whole[backend.asarray(shots)] = wavelets
        return backend.total(whole)
