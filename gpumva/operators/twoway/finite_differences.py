"""What the acoustic and the elastic propagator share: their checks, their time steps and their constant Q."""

import math

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Axis, Grid, Model, resample_smooth
from gpumva.operators.twoway.absorption import ConstantQ
from gpumva.operators.twoway.cells import Cells, Surface
from gpumva.operators.twoway.limits import budget_of, check_band, check_duration, check_memory, check_positive
from gpumva.operators.twoway.time_dispersion import (
    PASSED,
    Resampling,
    bytes_to_resample,
    greatest_speedup,
    longest_step,
    steps_for,
)

_SHORT_STEP = 0.01  # periods at the top of the band. It stands in for the step until that is known


class FiniteDifferences:
    """The arguments are those of `Acoustic`. A subclass sets the `grid` and the `cells`, and then chooses its steps."""

    grid: Grid
    cells: Cells

    def __init__(
        self,
        backend: Backend,
        time: Axis,
        band: tuple[float, float],
        wavelet_time: Axis | None,
        surface: Surface,
        q_frequency: float | None,
        memory: float | None,
    ) -> None:
        self.backend, self.time, self.wavelet_time, self.band = backend, time, wavelet_time or time, band
        self.surface, self.memory = surface, memory or budget_of(backend)
        check_band(band, self.wavelet_time)
        check_duration(time, self.wavelet_time, band[1])
        check_positive(q_frequency=q_frequency, memory=None if memory == math.inf else memory)
        self._q_frequency = q_frequency or math.sqrt(band[0] * band[1])

    def _q_on(self, model: Model, grid: Grid) -> np.ndarray:
        """On the cells of its own `grid`, or of one that is staggered."""
        return 1 / self.cells.padded(resample_smooth(1 / model.fields["q"], model.grid, grid)).clip(1e-30)

    def _unrelaxed(self, q: np.ndarray) -> np.ndarray:
        """By how much this `q` stiffens the rock at the highest frequencies, which limit the step."""
        return ConstantQ.fitted(self.band, self._q_frequency, _SHORT_STEP / self.band[1]).terms(q)[0]

    def _relaxed(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For its steps: the factor of the stiffness, and the kernel's loss and relaxations."""
        constant_q = ConstantQ.fitted(self.band, self._q_frequency, self.steps.step)
        scale, loss = constant_q.terms(q)
        return scale, loss.astype(self.backend.real), constant_q.relaxations

    def _choose_steps(self, eigenvalue: float, bytes_each: int, records: int) -> None:
        """The longest for a scheme with no greater `eigenvalue`.

        The memory must hold so many bytes for each cell, beside the transforms of so many kinds of `records`.
        """
        highest = self.band[1]
        self.steps = steps_for(self.wavelet_time.first, self.time.last, longest_step(eigenvalue, highest), highest)
        need = sum(bytes_to_resample(each, self.steps, highest) for each in (*[self.time] * records, self.wavelet_time))
        need += bytes_each * math.prod(self.cells.shape)
        check_memory(f"finite differences with {self.steps.count:,} steps", need, self.memory)
        self.wavelets = Resampling(self.backend, self.wavelet_time, self.steps, highest, is_wavelet=True)

    @property
    def _speedup(self) -> float:
        """The most by which its steps make a wave faster than it is."""
        return greatest_speedup(PASSED * self.band[1], self.steps.step)
