"""Shots in batches: shared among ranks and threads, each within the memory that it may take."""

import math
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.time_steps import Patches, Scattering, Schedule
from gpumva.core import Array
from gpumva.operators.twoway.acoustic import Acoustic
from gpumva.operators.twoway.limits import check_memory
from gpumva.operators.twoway.stations import ShotLayout
from gpumva.operators.twoway.time_dispersion import PASSED, stepped_frequency
from gpumva.runtime import threads
from gpumva.runtime.phases import counted

_Value = TypeVar("_Value")
_FILLS_A_GPU = 2**25  # cells: a step then takes longer than its launch. An estimate, never timed


class Shares:
    """How this rank takes its part of so many `shots`, on so many `cells`.

    Of the `memory`, some bytes are `held` throughout. A shot needs the `least`, and can use the `most`. It gets `room`,
    and its batch gets so many threads as `sharers`.
    """

    def __init__(
        self, backend: Backend, shots: int, cells: int, memory: float, held: float, least: float, most: float
    ) -> None:
        check_memory("one shot by finite differences", held + least, memory)
        self._own, spare = np.arange(shots)[backend.communicator.share], memory - held
        if backend.gpu:
            self._threads, wanted = 1, min(math.ceil(_FILLS_A_GPU / cells), spare // most)
        else:
            self._threads = wanted = int(min(backend.threads, len(self._own) or 1, spare // least))
        at_once = int(max(1, min(wanted, len(self._own))))
        self.in_a_batch, self.sharers = at_once // self._threads, max(1, backend.threads // self._threads)
        self.room = spare / at_once

    def each(self, work: Callable[[np.ndarray], _Value]) -> Iterator[_Value]:
        """The `work` on the numbers of the shots of each batch, in their order."""
        batches = [self._own[first : first + self.in_a_batch] for first in range(0, len(self._own), self.in_a_batch)]
        return threads.mapped(work, counted(batches), self._threads)


class Shots:
    """With `lags`, their images have so many panels, between which the two wavefields move `lag_shift` cells apart.

    `scatters` is whether they need snapshots of the source wavefield.
    """

    def __init__(
        self, propagator: Acoustic, layout: ShotLayout, scatters: bool, lags: int = 1, lag_shift: int = 0
    ) -> None:
        self.propagator, self.layout, self.lags, self.lag_shift = propagator, layout, lags, lag_shift
        propagator.check_depths(np.r_[layout.sources, layout.receivers])
        backend, medium, steps = propagator.backend, propagator.medium, propagator.steps
        # So often that no alias of the source wavefield falls into the band of the records.
        highest = propagator.band[1]
        self.every = int(1 / (steps.step * stepped_frequency(np.array([1, PASSED]) * highest, steps.step).sum()))

        size, cells = np.dtype(backend.real).itemsize, medium.courant.size
        state, traces = size * medium.state_size, max(map(len, layout.traces)) * (1 + (propagator.surface == "ghosts"))
        working = state + size * (
            2 * cells * (medium.fields - 1) + traces * (2 * steps.count + 5 * 8**medium.courant.ndim)
        )
        snapshots = size * medium.fields * cells * math.ceil(steps.count / self.every) if scatters else 0
        working += state + 1.3 * size * lags * cells if scatters else 0
        least = working + min(snapshots, 2 * math.sqrt(snapshots * state) + state)
        held = size * cells * (6 + medium.fields + (lags if scatters else 0))
        self._shares = Shares(backend, len(layout.sources), cells, propagator.memory, held, least, working + snapshots)
        self._room = (self._shares.room - working) * self._shares.in_a_batch / size

    def each(self, work: Callable[["Batch"], _Value]) -> Iterator[_Value]:
        """The `work` on each batch of this rank's shots, in their order."""
        return self._shares.each(lambda shots: work(Batch(self, shots, self._shares.sharers, self._room)))


class Batch:
    """Some `shots` that take their steps together. Their snapshots and saved states have `room` for so many numbers."""

    def __init__(self, owner: Shots, shots: np.ndarray, sharers: int, room: float) -> None:
        self.shots, self._owner, self._room = shots, owner, room
        self._propagator = propagator = owner.propagator
        self._backend, self._count, layout = propagator.backend, propagator.steps.count, owner.layout
        self.traces = np.concatenate([layout.traces[shot] for shot in shots])
        counts = [len(layout.traces[shot]) for shot in shots]
        self.rows = [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]  # of each shot in its traces
        self._copies = 2 if propagator.surface == "ghosts" else 1
        numbers = np.arange(len(shots))
        ends = (numbers, layout.sources[shots]), (numbers.repeat(counts), layout.receivers[self.traces])
        points = [(np.tile(shot, self._copies), propagator.points(places)) for shot, places in ends]
        aside = owner.lags // 2 * owner.lag_shift
        from_source, to_receivers = (
            np.array([propagator.reach.steps_from(index[shot == n], aside) for n in range(len(shots))])
            for shot, index in points
        )
        schedule = Schedule(self._count, owner.every, from_source, self._count - to_receivers)
        patches: list[Patches] = [propagator.patches(*each) for each in points]
        stiffness = propagator.stiffness(points[0][1][: len(shots)])
        self._kernel = propagator.kernel.shots(patches[0], patches[1], schedule, stiffness, sharers)
        self._point_volume = propagator.grid.z.step ** (len(propagator.grid.axes) - 2)

    def own_shots(self, values: Array) -> Array:
        """Its rows of an array that has one for every shot."""
        return values[self._backend.asarray(self.shots)]

    def own_traces(self, values: Array) -> Array:
        return values[self._backend.asarray(self.traces)]

    def _sent(self, signals: Array) -> Array:
        """With those of any ghosts."""
        return self._backend.xp.concatenate([signals, -signals], axis=1) if self._copies == 2 else signals

    def _heard(self, records: Array) -> Array:
        half = records.shape[1] // 2
        return records[:, :half] - records[:, half:] if self._copies == 2 else records

    def _silence(self, stations: int) -> Array:
        return self._backend.xp.zeros((self._count, self._copies * stations), self._backend.real)

    def _from_sources(self, wavelets: Array) -> Array:
        return self._sent(self._propagator.wavelets.to_steps(wavelets / self._point_volume))

    def _from_receivers(self, traces: Array) -> Array:
        return self._sent(self._propagator.records.to_steps(traces))

    def _as_traces(self, records: Array) -> Array:
        return self._propagator.records.to_samples(self._heard(records))

    def modelled(self, wavelets: Array) -> Array:
        """The batch's traces, from a wavelet for each of its shots."""
        records = self._silence(len(self.traces))
        self._kernel.advance(self._kernel.at_rest(), range(self._count), self._from_sources(wavelets), records)
        return self._as_traces(records)

    def reversed(self, traces: Array) -> Array:
        """The adjoint of that."""
        records, steps = self._silence(len(self.shots)), range(self._count)[::-1]
        self._kernel.advance(self._kernel.at_rest(), steps, self._from_receivers(traces), records)
        return self._propagator.wavelets.to_samples(self._heard(records)) / self._point_volume

    def _segments(self, saves: bool) -> tuple[list[range], Array]:
        """The fewest runs of steps whose snapshots fit, the longest last; and the array that holds those of each.

        If it `saves` the state before each, that takes room too. The first and the last need none.
        """
        kept, every = self._kernel.kept, self._owner.every
        state, saved = len(self.shots) * self._propagator.medium.state_size if saves else 0, 0
        least = math.sqrt(kept[-1] * state) + np.diff(kept).max()
        while True:
            room, ends = max(self._room - saved * state, least), [len(kept) - 1]
            while ends[0]:
                ends.insert(0, int(np.searchsorted(kept, kept[ends[0]] - room)))
            if len(ends) - 3 <= saved or room == least:
                runs = [range(first * every, min(end * every, self._count)) for first, end in pairwise(ends)]
                return runs, self._kernel.room_for(int(np.diff(kept[ends]).max()))
            saved = len(ends) - 3

    def scattered(self, wavelets: Array, change: Array) -> Array:
        """The traces of the waves whose sources are the forces of the shots' own waves, times a volume of `change`."""
        kernel, signals, records = self._kernel, self._from_sources(wavelets), self._silence(len(self.traces))
        (runs, snapshots), incident, scattered = self._segments(saves=False), kernel.at_rest(), kernel.at_rest()
        for steps in runs:
            kernel.advance(incident, steps, signals, None, Scattering(snapshots))
            kernel.advance(scattered, steps, None, records, Scattering(snapshots, change=change))
        return self._as_traces(records) * self._owner.every

    def correlated(self, wavelets: Array, sent_back: Array | Callable[[Array], Array]) -> Array:
        """The adjoint of `scattered`, as (shot, lag, *cells). The traces may be a function of the modelled ones.

        A lag is kept at the cell of the source wavefield. The snapshots that did not fit are made again.
        """
        kernel, owner, signals = self._kernel, self._owner, self._from_sources(wavelets)
        records = self._silence(len(self.traces)) if callable(sent_back) else None
        (runs, snapshots), state, saved = self._segments(saves=True), kernel.at_rest(), []
        for number, steps in enumerate(runs[:-1]):
            saved.append(kernel.copy(state) if number else None)
            kernel.advance(state, steps, signals, records)
        kernel.advance(state, runs[-1], signals, records, Scattering(snapshots))
        returning = self._from_receivers(sent_back(self._as_traces(records)) if callable(sent_back) else sent_back)
        del records
        state[...], image = 0, self._propagator.kernel.zeros(len(self.shots), owner.lags)
        for steps in runs[::-1]:
            if steps is not runs[-1]:
                incident = saved.pop()
                incident = kernel.at_rest() if incident is None else incident
                kernel.advance(incident, steps, signals, None, Scattering(snapshots))
            use = Scattering(snapshots, image=image, lag_shift=owner.lag_shift)
            kernel.advance(state, steps[::-1], returning, None, use)
        image *= owner.every
        return self._propagator.kernel.cells(image)
