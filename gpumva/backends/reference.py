"""The kernels in NumPy: the reference for the compiled ones, and the fallback with no compiler."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from scipy import fft, sparse

from gpumva.backends.base import (
    Codebook,
    Condition,
    ImagingCondition,
    Pairing,
    ResidualShift,
    Slabs,
    SparseRows,
    Trial,
)
from gpumva.backends.reference_acoustic import ReferenceAcoustic
from gpumva.backends.reference_beams import ReferenceBeams
from gpumva.backends.reference_elastic import ReferenceElastic
from gpumva.backends.reference_phases import phase_table
from gpumva.backends.reference_rays import ReferenceRays
from gpumva.backends.reference_scans import ReferenceScans
from gpumva.backends.reference_time import ReferenceTime
from gpumva.backends.time_steps import AcousticMedium, ElasticMedium
from gpumva.core import Array, ramp

SOURCE, RECEIVER = -1, 1


def _hats(position: np.ndarray, slope: np.ndarray, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """The weight (reference, n) of each from `first` to `last`, and its derivative."""
    distance = position - np.arange(first, last + 1, dtype=position.dtype)[:, None]
    cell = np.floor(distance)
    return np.maximum(1 - abs(distance), 0), slope * (cell == -1) - slope * (cell == 0)


class Step:
    """One slab at one frequency, acting on (waves, n)."""

    def __init__(self, slabs: Slabs, w: int, z: int) -> None:
        (first, last), rows = slabs.span[z], slice(0, 1)
        weight, weight_slope = _hats(slabs.position[z], slabs.slope[z], first, last)
        if slabs.shapes > 1:
            low, high = slabs.shape_span[z]
            hat, hat_slope = (each[:, None] for each in _hats(slabs.shape[z], slabs.shape_slope[z], low, high))
            weight, weight_slope, rows = hat * weight, hat * weight_slope + hat_slope * weight, slice(low, high + 1)
        thickness, sizes = slabs.thickness[z], slabs.sizes
        rate = -2j * np.pi * float(slabs.cycles.reshape(sizes[:2])[w, thickness])
        screen = slabs.absorber.reshape(sizes[1], -1)[thickness] * np.exp(rate * slabs.slowness[z])
        shape = -1, 1, len(screen)
        self.coefficient = (weight * screen).reshape(shape)
        self.derivative = ((weight_slope + rate * slabs.vertical * weight) * screen).reshape(shape)
        self.phase = slabs.phase.reshape(sizes)[w, thickness, rows, first : last + 1].reshape(shape)
        self._period = slabs.period

    def _through(self, transform: Callable, fields: np.ndarray) -> np.ndarray:
        lateral = range(-len(self._period), 0)
        return transform(fields.reshape(*fields.shape[:-1], *self._period), axes=lateral).reshape(fields.shape)

    def _combine(self, parts: np.ndarray) -> np.ndarray:
        return self._through(fft.ifftn, (self.phase * self._through(fft.fftn, parts)).sum(0))

    def _split(self, field: np.ndarray) -> np.ndarray:
        return self._through(fft.ifftn, self.phase * self._through(fft.fftn, field))

    def down(self, field: np.ndarray) -> np.ndarray:
        return self._combine(self.coefficient * field)

    def scatter(self, background: np.ndarray, ds: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self._combine(self.coefficient * change + self.derivative * ds * background)

    def up(self, field: np.ndarray) -> np.ndarray:
        return (self.coefficient * self._split(field)).sum(0)

    def up_scattering(self, field: np.ndarray, background: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = self._split(field)
        return (self.coefficient * parts).sum(0), (self.derivative * background * parts).real.sum((0, 1))


class _Frequency:
    """The steps through all the slabs at one frequency."""

    def __init__(self, slabs: Slabs, w: int) -> None:
        self._ground, self.steps = slabs.ground, [Step(slabs, w, z) for z in range(len(slabs.slowness))]

    def _at_level(self, side: int, z: int) -> np.ndarray:
        """Whether the stations of each sample lie there."""
        return self._ground[int(side == RECEIVER)] == z

    def descend(self, side: int, surface: np.ndarray) -> np.ndarray:
        """(waves, n) on the ground to (waves, nz, n)."""
        levels = [surface * self._at_level(side, 0)]
        for z, step in enumerate(self.steps, 1):
            levels.append(step.down(levels[-1]) + surface * self._at_level(side, z))
        return np.stack(levels, axis=1)

    def ascend(self, side: int, volume: np.ndarray) -> np.ndarray:
        field = volume[:, -1]
        surface = field * self._at_level(side, len(self.steps))
        for z in reversed(range(len(self.steps))):
            field = self.steps[z].up(field) + volume[:, z]
            surface += field * self._at_level(side, z)
        return surface

    def scattered(self, volume: np.ndarray, change: np.ndarray) -> np.ndarray:
        scattered = np.zeros_like(volume)
        for z, step in enumerate(self.steps):
            scattered[:, z + 1] = step.scatter(volume[:, z], change[z], scattered[:, z])
        return scattered


def _sum_by(labels: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
    return np.stack([values[labels == label].sum(0) for label in range(count)])


def _image(imaging: Condition, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    if isinstance(imaging, Pairing):
        return _sum_by(imaging.panel, imaging.panels(len(source)), source[imaging.wave] * receiver)
    if not imaging.stacked:
        return source * receiver
    lags = range(-imaging.lags, imaging.lags + 1)
    return np.stack([(np.roll(source, h, -1) * np.roll(receiver, -h, -1)).sum(0) for h in lags])


def _inject(imaging: Condition, side: int, gathers: np.ndarray, other: np.ndarray, waves: int) -> np.ndarray:
    if isinstance(imaging, Pairing):
        if side == SOURCE:
            return _sum_by(imaging.wave, waves, gathers[imaging.panel] * other)
        return gathers[imaging.panel] * other[imaging.wave]
    if not imaging.stacked:
        return gathers * other
    total = np.zeros_like(other)
    for h, panel in enumerate(gathers, start=-imaging.lags):
        total += np.roll(panel, side * h, -1) * np.roll(other, 2 * side * h, -1)
    return total


def _matrix(rows: SparseRows, width: int) -> sparse.csr_array:
    return sparse.csr_array((rows.weights, rows.columns, rows.starts), shape=(len(rows.starts) - 1, width))


class ReferenceSweeps:
    """The sweeps of kernels/sweeps.cu through some `Slabs`, with one imaging condition.

    Surface wavefields are (nw, waves, n), gathers are (panels, nz * parts, n), and changes in slowness
    are (nz - 1, n). A `receiver` argument is conjugated, so that it steps down as a source does.
    """

    def __init__(self, slabs: Slabs, imaging: Condition) -> None:
        self._slabs, self._imaging = slabs, imaging

    def _descents(self, *surfaces: np.ndarray) -> Iterator[tuple]:
        """Each `_Frequency`, with the source's wavefields at every level, and then any receiver's."""
        for w in range(self._slabs.sizes[0]):
            at = _Frequency(self._slabs, w)
            yield at, *(at.descend(side, each[w]) for side, each in zip((SOURCE, RECEIVER), surfaces, strict=False))

    def _gathers(self, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """The sum of the images of these source and receiver wavefields, in their parts."""
        image: Array = sum(_image(self._imaging, *pair) for pair in pairs)
        return np.stack([image.real, image.imag][: self._slabs.parts], axis=2).reshape(len(image), -1, image.shape[2])

    def _weights(self, gathers: np.ndarray) -> np.ndarray:
        """Those whose product with a complex image has, as its real part, that of the `gathers` with its parts."""
        return gathers if self._slabs.parts == 1 else gathers[:, ::2] - 1j * gathers[:, 1::2]

    def extrapolate(self, surface: np.ndarray, first: int = 0) -> np.ndarray:
        """(nw, waves, level, n), with the levels from `first` on."""
        return np.stack([volume[:, first:].copy() for _, volume in self._descents(surface)])

    def extrapolate_up(self, volume: np.ndarray) -> np.ndarray:
        return np.stack([_Frequency(self._slabs, w).ascend(SOURCE, each) for w, each in enumerate(volume)])

    def migrate(self, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        return self._gathers((s, r) for _, s, r in self._descents(source, receiver))

    def demigrate(self, source: np.ndarray, gathers: np.ndarray) -> np.ndarray:
        inject = partial(_inject, self._imaging, RECEIVER, self._weights(gathers))
        return np.stack([at.ascend(RECEIVER, inject(s, len(s))) for at, s in self._descents(source)])

    def scatter(self, source: np.ndarray, receiver: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self._gathers(
            pair
            for at, s, r in self._descents(source, receiver)
            for pair in ((at.scattered(s, change), r), (s, at.scattered(r, change)))
        )

    def backproject(self, source: np.ndarray, receiver: np.ndarray, gathers: np.ndarray) -> np.ndarray:
        change, gathers = np.zeros_like(self._slabs.slowness), self._weights(gathers)
        for at, s, r in self._descents(source, receiver):
            for side, background, other in ((SOURCE, s, r), (RECEIVER, r, s)):
                injected = _inject(self._imaging, side, gathers, other, len(s))
                field = np.zeros_like(background[:, 0])
                for z in reversed(range(len(at.steps))):
                    field, sensitivity = at.steps[z].up_scattering(field + injected[:, z + 1], background[:, z])
                    change[z] += sensitivity
        return change


class ReferenceKernels(ReferenceRays, ReferenceBeams, ReferenceScans, ReferenceTime):
    """The kernels of kernels/, on arrays in their natural layout and at the precision of the arguments.

    Each method has a twin in `CompiledKernels`, and is described only here.
    """

    def acoustic(self, medium: AcousticMedium) -> ReferenceAcoustic:
        return ReferenceAcoustic(medium)

    def elastic(self, medium: ElasticMedium) -> ReferenceElastic:
        return ReferenceElastic(medium)

    def within(self, memory: int) -> "ReferenceKernels":
        """The same, with no more workers than fit their private arrays into this many bytes."""
        return self

    def breadth(self, waves: int) -> tuple[int, int]:
        """How many wavefields a worker holds at once, of so many; and how many workers keep the device busy."""
        return waves, 1

    def limits(self) -> tuple[Trial, Trial]:
        """Work at the device's limit of arithmetic, and at that of bandwidth."""
        matrix, values = np.ones((1024, 1024), np.float32), np.ones(2**26, np.float32)
        return (2 * 1024**3, lambda: matrix @ matrix), (2 * values.nbytes, lambda: np.add(values, 1, out=values))

    phase_table = staticmethod(phase_table)

    def sweeps(self, slabs: Slabs, imaging: Condition | None = None) -> ReferenceSweeps:
        return ReferenceSweeps(slabs, imaging or ImagingCondition())

    def encode(self, book: Codebook, spectra: np.ndarray) -> np.ndarray:
        spread = _matrix(book.by_cell, spectra.shape[1])
        return np.stack([(spread @ (c[:, book.shot] * d).T).T for c, d in zip(book.codes, spectra, strict=True)])

    def decode(self, book: Codebook, surface: np.ndarray) -> np.ndarray:
        sample = _matrix(book.by_trace, surface.shape[2])
        pairs = zip(book.codes, surface, strict=True)
        return np.stack([(c[:, book.shot].conj().T * (sample @ u.T)).sum(1) for c, u in pairs])

    def residual_migration(self, shift: ResidualShift, amount: float, spectrum: np.ndarray) -> np.ndarray:
        """May overwrite `spectrum`, which is (angles, kz, kx)."""
        sine, kz = shift.sines[:, None, None], shift.kz[:, None]
        margin = kz**2 / (kz**2 + shift.kx**2 + 1e-30) - sine**2
        taper, margin = ramp(margin, shift.none, shift.full), np.maximum(margin, shift.none)
        factor = sine**2 / (margin + sine**2) if shift.kind else 1
        phase = 1j * amount * taper * kz * factor / margin
        return spectrum * (np.exp(phase) if shift.finite else phase)

    def multiply_rows(self, matrix: SparseRows, values: np.ndarray) -> np.ndarray:
        """Along the middle axis of three."""
        whole = _matrix(matrix, values.shape[1])
        return np.stack([whole @ batch for batch in values])

    def orthogonalise(self, basis: np.ndarray, count: np.ndarray, vector: np.ndarray) -> None:
        """Takes the first `count[0]` rows of an orthonormal `basis` out of `vector`."""
        rows = basis[: count[0]]
        vector -= (rows @ vector) @ rows
