"""The public operators of two-way waves. Under MPI the ranks share the shots, and each gets the whole result."""

from collections.abc import Callable

import numpy as np

from gpumva.core import Array, Axis
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space
from gpumva.operators.twoway.acoustic import Acoustic
from gpumva.operators.twoway.shots import Batch, Shots
from gpumva.operators.twoway.stations import ShotLayout

Misfit = Callable[[Array, Array], tuple[float, Array]]


def ricker(time: Axis, peak: float) -> np.ndarray:
    """A Ricker wavelet that is centred on time 0.

    Args:
        time: Its samples, in seconds. They should reach 1.2 periods each way.
        peak: Its peak frequency, in hertz.
    """
    phase = (np.pi * peak * time.values) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def _bytes_of_traces(propagator: Acoustic, layout: ShotLayout) -> int:
    """Of all the shots, with their wavelets and their places."""
    samples = len(layout.receivers) * propagator.time.count + len(layout.sources) * propagator.wavelet_time.count
    copies = 1 if propagator.backend.communicator.size == 1 else 2  # while the ranks add theirs up
    return copies * samples * np.dtype(propagator.backend.real).itemsize + 64 * len(layout.receivers)


def _gathered(shots: Shots, space: Space, work: Callable[[Batch], tuple[np.ndarray, Array]]) -> Array:
    """An array of which each batch gives some rows."""
    backend = shots.propagator.backend
    whole = backend.xp.zeros(space.shape, backend.real)
    for rows, values in shots.each(work):
        whole[backend.asarray(rows)] = values
    return backend.total(whole)


class Modelling(Operator):
    """From the wavelet of each shot, (shot, time), to the pressure that is recorded, (trace, time).

    Args:
        propagator: The medium, and the samples of both.
        sources: For each trace, the place of its source in metres: (z, x), or (z, y, x).
        receivers: Likewise, that of its receiver.

    Traces with the same source make a shot, and the shots are in the order of their first traces. The adjoint sends
    traces back in time, and records them at the sources.
    """

    def __init__(self, propagator: Acoustic, sources: np.ndarray, receivers: np.ndarray) -> None:
        layout = ShotLayout.on(propagator.grid, sources, receivers)
        self._shots = Shots(propagator, layout, scatters=False, held=_bytes_of_traces(propagator, layout))
        wavelets = Space((len(layout.sources), propagator.wavelet_time.count))
        super().__init__(propagator.backend, wavelets, Space((len(layout.receivers), propagator.time.count)))

    def _forward(self, x: Array) -> Array:
        return _gathered(self._shots, self.range, lambda batch: (batch.traces, batch.modelled(batch.own_shots(x))))

    def _adjoint(self, y: Array) -> Array:
        return _gathered(self._shots, self.domain, lambda batch: (batch.shots, batch.reversed(batch.own_traces(y))))


def least_squares(modelled: Array, observed: Array) -> tuple[float, Array]:
    residual = modelled - observed
    return 0.5 * float((residual**2).sum(dtype=np.float64)), residual


class Born(Operator):
    """From a change of slowness on the propagator's grid, in s/m, to the change of the traces, (trace, time).

    Args:
        propagator: The medium, and the samples of the wavelet and of the traces.
        sources: For each trace, the place of its source in metres: (z, x), or (z, y, x).
        receivers: Likewise, that of its receiver.
        wavelet: One for all shots, or (shot, time).

    It is the derivative of `Modelling`, with density, Q, epsilon and delta held, and with nothing changed beyond the
    grid. Its adjoint is reverse-time migration with a plain correlation.
    """

    def __init__(self, propagator: Acoustic, sources: np.ndarray, receivers: np.ndarray, wavelet: Array) -> None:
        backend, layout = propagator.backend, ShotLayout.on(propagator.grid, sources, receivers)
        shape = len(layout.sources), propagator.wavelet_time.count
        if np.shape(wavelet) not in (shape, shape[1:]):
            raise InputError(f"the wavelet must have {shape[1]} samples, or be {shape}; it is {np.shape(wavelet)}")
        self._propagator = propagator
        self._shots = Shots(propagator, layout, scatters=True, held=_bytes_of_traces(propagator, layout))
        self._wavelets = backend.xp.broadcast_to(backend.asarray(wavelet), shape)
        self._rate = backend.asarray(-2 / propagator.slowness)  # of the force that scatters, by the slowness
        super().__init__(backend, Space(propagator.grid.shape), Space((len(layout.receivers), propagator.time.count)))

    def _forward(self, x: Array) -> Array:
        kernel = self._propagator.kernel
        change = kernel.zeros()
        kernel.cells(change)[self._propagator.cells.inner] = self._rate * x

        def work(batch: Batch) -> tuple[np.ndarray, Array]:
            return batch.traces, batch.scattered(batch.own_shots(self._wavelets), change)

        return _gathered(self._shots, self.range, work)

    def _image(self, batch: Batch, sent_back: Array | Callable[[Array], Array]) -> Array:
        images = batch.correlated(batch.own_shots(self._wavelets), sent_back)
        return self._rate * images[(slice(None), 0, *self._propagator.cells.inner)].sum(axis=0)

    def _adjoint(self, y: Array) -> Array:
        zero = self.backend.xp.zeros(self.domain.shape, self.backend.real)
        return self.backend.total(sum(self._shots.each(lambda batch: self._image(batch, batch.own_traces(y))), zero))

    def gradient(self, observed: Array, misfit: Misfit = least_squares) -> tuple[float, Array]:
        """The misfit between the modelled traces and the `observed` ones, and its gradient by slowness on the grid.

        `misfit(modelled, observed)` takes the traces of one shot. It returns its value, and its derivative by the
        modelled traces. By default it is half the sum of their squared differences.
        """
        backend, observed = self.backend, self._conform(observed, self.range)

        def work(batch: Batch) -> tuple[float, Array]:
            values: list[float] = []

            def derivative(modelled: Array) -> Array:
                own = batch.own_traces(observed)
                found = [misfit(modelled[rows], own[rows]) for rows in batch.rows]
                values.extend(value for value, _ in found)
                return backend.asarray(backend.xp.concatenate([traces for _, traces in found]))

            image = self._image(batch, derivative)
            return sum(values), image

        total, gradient = 0.0, backend.xp.zeros(self.domain.shape, backend.real)
        for value, image in self._shots.each(work):
            total, gradient = total + value, gradient + image
        return float(backend.communicator.total(np.array([total]))[0]), backend.total(gradient)
