"""kernels/acoustic.cu in NumPy. Every cell takes part in every step."""

import math

import numpy as np
from scipy import ndimage, sparse

from gpumva.backends.time_steps import PATCH, AcousticMedium, Patches, Scattering, Schedule


def station_matrix(patches: Patches, shape: tuple[int, ...], dtype: type) -> sparse.csr_array:
    """(station, cell), for cells of this `shape`, whose first axis is the shot."""
    count, axes = patches.corner.shape
    within = np.indices((PATCH,) * axes).reshape(axes, 1, -1)
    cells = np.ravel_multi_index((patches.shot[:, None], *(patches.corner.T[..., None] + within)), shape, mode="clip")
    rows = np.arange(count).repeat(PATCH**axes)
    return sparse.csr_array((patches.weights.ravel(), (rows, cells.ravel())), (count, math.prod(shape)), dtype)


class ReferenceAcoustic:
    """A medium, made ready for shots."""

    def __init__(self, medium: AcousticMedium) -> None:
        self.medium, self.shape, self.dtype = medium, medium.courant.shape, medium.courant.dtype.type

    def zeros(self, *leading: int) -> np.ndarray:
        """Arrays of cells, in the layout that the steps take."""
        return np.zeros((*leading, *self.shape), self.dtype)

    def volumes(self, cells: np.ndarray) -> np.ndarray:
        """Those `cells` in that layout."""
        return cells.astype(self.dtype)

    def cells(self, volumes: np.ndarray) -> np.ndarray:
        """A view of the `volumes` in the natural layout."""
        return volumes

    def shots(
        self, sources: Patches, receivers: Patches, schedule: Schedule, stiffness: np.ndarray | None, threads: int
    ) -> "ReferenceShots":
        """A batch. In VTI rock each shot has two volumes of `stiffness`. So many `threads` share the work."""
        return ReferenceShots(self, sources, receivers, schedule, stiffness)


class ReferenceShots:
    """`kept` is how many numbers the snapshots take before each period of the schedule, and after the last."""

    def __init__(
        self,
        acoustic: ReferenceAcoustic,
        sources: Patches,
        receivers: Patches,
        schedule: Schedule,
        stiffness: np.ndarray | None,
    ) -> None:
        self._medium, self._dtype, self._every = acoustic.medium, acoustic.dtype, schedule.every
        self._shape, self._stiffness = (len(schedule.first), *acoustic.shape), stiffness
        self._stations = [station_matrix(each, self._shape, self._dtype) for each in (sources, receivers)]
        self._snapshot = self._medium.fields, *self._shape
        self.kept = math.prod(self._snapshot) * np.arange(math.ceil(schedule.steps / schedule.every) + 1)

    def at_rest(self) -> np.ndarray:
        """The state of all the shots before anything has been sent."""
        arrays = (2 + len(self._medium.relaxations)) * self._medium.fields + 4 * len(self._medium.layers)
        return np.zeros((arrays, *self._shape), self._dtype)

    def copy(self, state: np.ndarray) -> np.ndarray:
        return state.copy()

    def room_for(self, count: int) -> np.ndarray:
        """Snapshots of so many numbers."""
        return np.empty(count, self._dtype)

    def _second_derivative(self, u: np.ndarray, axis: int, memory: np.ndarray) -> np.ndarray:
        medium, weights = self._medium, np.r_[self._medium.weights[:0:-1], self._medium.weights]
        above = len(medium.weights) - 1 if medium.is_mirrored and axis == 0 else 0
        whole = np.concatenate([-u[:, above:0:-1], u], axis=1)
        second = ndimage.correlate1d(whole, weights, axis + 1, mode="constant")[:, above:]
        layer = medium.layers[axis].astype(self._dtype)
        gain, decay, damping, squared_slope, curvature = layer.reshape(5, -1, *[1] * (u.ndim - axis - 2))

        def filtered(number: int, values: np.ndarray) -> np.ndarray:
            output = memory[number] + gain * values
            memory[number] = decay * output + gain * values
            return output

        second -= filtered(1, squared_slope * filtered(0, u) - curvature * u)
        second -= damping * filtered(2, second)
        return second - damping * filtered(3, second)

    def _force(self, now: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """In VTI rock the last field has the derivative along z, and the first has the others."""
        force = np.zeros_like(now)
        for axis, memory in enumerate(filters):
            field = -1 if axis == 0 else 0
            force[field] += self._second_derivative(now[field], axis, memory)
        return force if self._medium.potential is None else force - self._medium.potential[:, None] * now

    def _acceleration(self, force: np.ndarray) -> np.ndarray:
        if self._stiffness is not None:
            horizontal, cross = self._stiffness.swapaxes(0, 1)
            force = np.stack([horizontal * force[0] + cross * force[1], cross * force[0] + force[1]])
        return self._medium.courant * force

    @staticmethod
    def _correlate(snapshot: np.ndarray, now: np.ndarray, image: np.ndarray, lag_shift: int) -> None:
        lags, nx = image.shape[1], now.shape[-1]
        reach = lags // 2 * lag_shift
        wider = np.pad(now, [(0, 0)] * (now.ndim - 1) + [(reach, reach)])
        for lag in range(lags):
            image[:, lag] += (snapshot * wider[..., lag * lag_shift : lag * lag_shift + nx]).sum(axis=0)

    def advance(
        self,
        state: np.ndarray,
        steps: range,
        signals: np.ndarray | None,
        records: np.ndarray | None,
        use: Scattering | None = None,
    ) -> None:
        """Takes the `state` through those `steps`, whose least begins a period. Both arrays are (step, station).

        If the steps rise, the sources send the `signals` and the receivers fill the `records`. If they fall, the two
        change places. The snapshots are those of these steps alone, and an image is (shot, lag, *cells).
        """
        medium, (senders, listeners) = self._medium, self._stations[:: steps.step]
        in_fields = (2 + len(medium.relaxations)) * medium.fields
        fields, filters = state[:in_fields].reshape(-1, *self._snapshot), state[in_fields:].reshape(-1, 4, *self._shape)
        for step in steps:
            now, other = fields[step % 2], fields[1 - step % 2]
            force, rate = self._force(now, filters), now - other
            if records is not None:
                records[step] = listeners @ now.sum(axis=0).ravel()
            if signals is not None:
                force += (signals[step] @ senders).reshape(self._shape)
            if use and step % self._every == 0:
                first = self.kept[(step - min(steps[0], steps[-1])) // self._every]
                snapshot = use.snapshots[first : first + now.size].reshape(now.shape)
                if use.change is not None:
                    force += use.change * snapshot
                elif use.image is not None:
                    self._correlate(snapshot, now, use.image, use.lag_shift)
                else:
                    snapshot[...] = force
            other[...] = now + rate + self._acceleration(force)
            for relaxed, (speed, weight) in zip(fields[2:], medium.relaxations.tolist(), strict=True):
                other -= medium.loss * weight * (rate - relaxed)
                relaxed += speed * (rate - relaxed)
