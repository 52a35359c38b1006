"""Surface-offset gathers and plane-wave gathers of a plan's data."""

from abc import ABC, abstractmethod

import numpy as np

from gpumva import operators as op
from gpumva.axes import Array, Dataset, Grid
from gpumva.backends import Backend
from gpumva.backends.base import Condition
from gpumva.errors import InputError
from gpumva.methods.offset_classes import OffsetClasses, PlaneWaves, offset_classes, plane_waves
from gpumva.methods.plan import Plan
from gpumva.methods.wavefields import Band, Migrated, Wavefields
from gpumva.resampling import ramp


class OffsetImager(ABC):
    """Encodes traces into wavefields, and migrates them to gathers (panel, z, x) in any slowness."""

    panels: np.ndarray  # the offset or ray parameter of each, rising

    def __init__(self, band: Band, classes: OffsetClasses, condition: Condition, counts: tuple[int, int]) -> None:
        self._backend, self._plan, self._grid, self._classes = band.backend, band.plan, band.grid, classes
        self._wavefields = Wavefields(band, condition, counts, keep=True)
        self.propagations = sum(counts)  # wavefields extrapolated at each frequency

    @abstractmethod
    def _encoded(self, propagator: op.Propagator) -> tuple[Array, Array]:
        """The source and receiver wavefields at its frequencies."""

    def migrate(self, slowness: Array) -> Migrated:
        return self._wavefields.migrate(slowness, self._encoded)

    def _spectra(self, propagator: op.Propagator, traces: np.ndarray) -> Array:
        survey = self._plan.survey
        return op.Spectrum(self._backend, len(traces), survey.time, propagator.frequencies).streamed(
            survey.samples, traces
        )

    def _codes(self, propagator: op.Propagator, ray_parameters: np.ndarray, x: np.ndarray) -> np.ndarray:
        return op.plane_wave_codes(propagator.frequencies, self._classes.side * ray_parameters, x, self._grid.x.first)

    def _plane_sources(self, propagator: op.Propagator, ray_parameters: np.ndarray) -> Array:
        """Unbroken plane waves over the length of the line that has sources.

        Their sum with the receivers' codes rebuilds a point source wherever a shot lies, however
        sparse or irregular the shots are.
        """
        x, shots, reach = self._grid.x.values, self._classes.source_x, self._plan.wavelength
        taper = ramp(np.minimum(x - shots.min(), shots.max() - x), -3 * reach, -reach)
        return op.source_wavefield(propagator, self._codes(propagator, ray_parameters, x) * taper, x)

    def _plane_encoding(
        self,
        propagator: op.Propagator,
        ray_parameters: np.ndarray,
        weights: np.ndarray,
        source_x: np.ndarray,
        receiver_x: np.ndarray,
    ) -> op.Encoding:
        """The factor f dp dx makes plane waves add up as shots do."""
        shots, shot = np.unique(source_x.round(2), return_inverse=True)
        scale = np.outer(propagator.frequencies, weights * self._grid.x.step)[:, :, None]
        return op.Encoding(propagator, self._codes(propagator, ray_parameters, shots) * scale, receiver_x, shot)


class PlaneWaveOffsets(OffsetImager):
    """Surface-offset gathers by plane-wave encoding (Liu's eq. 4)."""

    def __init__(self, backend: Backend, plan: Plan, grid: Grid, classes: OffsetClasses, waves: PlaneWaves) -> None:
        panel, wave = np.nonzero(waves.weights)
        counts, self.panels, self._waves = (len(waves.ray_parameters), len(wave)), classes.offsets, waves
        super().__init__(Band(backend, plan, grid), classes, op.Pairing(wave, panel), counts)

    def _encoded(self, propagator: op.Propagator) -> tuple[Array, Array]:
        classes, p, parts = self._classes, self._waves.ray_parameters, []
        for traces, weights in zip(classes.traces, self._waves.weights, strict=True):
            ends = classes.source_x[traces], classes.receiver_x[traces]
            encoding = self._plane_encoding(propagator, p[weights > 0], weights[weights > 0], *ends)
            parts.append(encoding.forward(self._spectra(propagator, traces)))
        return self._plane_sources(propagator, p), self._backend.xp.concatenate(parts, axis=1)


class OffsetGroups(OffsetImager):
    """Surface-offset gathers shot by shot (Liu's eq. 3): the reference, and the cheaper way for very few shots."""

    def __init__(self, backend: Backend, plan: Plan, grid: Grid, classes: OffsetClasses) -> None:
        waves = [np.unique(plan.survey.shot[traces]) for traces in classes.traces]
        panel, self.panels = np.repeat(np.arange(len(waves)), [len(shots) for shots in waves]), classes.offsets
        counts = len(plan.survey.shot_x), len(panel)
        super().__init__(Band(backend, plan, grid), classes, op.Pairing(np.concatenate(waves), panel), counts)

    def _encoded(self, propagator: op.Propagator) -> tuple[Array, Array]:
        survey, frequencies, parts = self._plan.survey, propagator.frequencies, []
        for traces in self._classes.traces:
            shots, shot = np.unique(survey.shot[traces], return_inverse=True)
            encoding = op.Encoding(propagator, op.shot_codes(frequencies, len(shots)), survey.receiver_x[traces], shot)
            parts.append(encoding.forward(self._spectra(propagator, traces)))
        source = op.source_wavefield(propagator, op.shot_codes(frequencies, len(survey.shot_x)), survey.shot_x)
        return source, self._backend.xp.concatenate(parts, axis=1)


class PlaneWaveGathers(OffsetImager):
    """One panel for each plane wave that leaves towards the receivers, with all offsets in it."""

    def __init__(self, backend: Backend, plan: Plan, grid: Grid, classes: OffsetClasses, waves: PlaneWaves) -> None:
        self.panels = p = waves.ray_parameters[waves.ray_parameters >= 0]
        if len(p) < 3:
            raise InputError(
                f"only {len(p)} plane waves leave towards the receivers of {plan.survey.name}, and moveout needs "
                "three; widen migration.ray_parameters, or check the mute"
            )
        super().__init__(Band(backend, plan, grid), classes, op.Imaging(), (len(p), len(p)))

    def _encoded(self, propagator: op.Propagator) -> tuple[Array, Array]:
        # An abrupt end of the spread diffracts into every panel. So the far end fades, and each trace also
        # counts as its reciprocal, which carries the spread on through zero offset.
        classes, p, traces = self._classes, self.panels, np.concatenate(self._classes.traces)
        fade = ramp(np.abs(self._plan.survey.offset[traces]), 1.02 * classes.ranges.max(), 0.8 * classes.ranges.max())
        spectra = self._spectra(propagator, traces) * self._backend.asarray(fade)
        ends = classes.source_x[traces], classes.receiver_x[traces]
        encodings = (self._plane_encoding(propagator, p, np.gradient(p), *pair) for pair in (ends, ends[::-1]))
        return self._plane_sources(propagator, p), sum(encoding.forward(spectra) for encoding in encodings)


def offset_imager(backend: Backend, plan: Plan, grid: Grid, classes: OffsetClasses, waves: PlaneWaves) -> OffsetImager:
    """The kind that the plan's method and encoding ask for."""
    if plan.settings.inversion.method == "pig":
        return PlaneWaveGathers(backend, plan, grid, classes, waves)
    if plan.settings.migration.encoding == "shot":
        return OffsetGroups(backend, plan, grid, classes)
    return PlaneWaveOffsets(backend, plan, grid, classes, waves)


def offset_gathers(backend: Backend, plan: Plan, grid: Grid, models: dict[str, np.ndarray]) -> dict[str, Dataset]:
    """What sog or pig delivers. `models` maps a suffix for the names to a slowness; "" is the final one."""
    classes = offset_classes(plan, quiet=len(models) > 1)  # an inversion has given its warning
    imager = offset_imager(backend, plan, grid, classes, plane_waves(plan, classes, grid, models[""]))
    axis, units = ("ray_parameter", "s/m") if isinstance(imager, PlaneWaveGathers) else ("offset", "m")
    datasets = {f"gathers/{axis}": Dataset(imager.panels, units=units)}
    for suffix, slowness in models.items():
        gathers = backend.to_host(imager.migrate(backend.asarray(slowness)).gathers)
        datasets[f"gathers/by_{axis}{suffix}"] = Dataset(gathers, (axis, "z", "x"))
    return datasets
