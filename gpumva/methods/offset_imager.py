"""Surface-offset gathers and plane-wave gathers of a plan's data."""

import numpy as np

from gpumva import operators as op
from gpumva.axes import Array, Dataset, Grid
from gpumva.backends import Backend
from gpumva.errors import InputError
from gpumva.methods.imager import Migrated, propagator_for
from gpumva.methods.offset_classes import OffsetClasses, PlaneWaves, offset_classes, plane_waves
from gpumva.methods.plan import Plan
from gpumva.resampling import ramp


class OffsetImager:
    """Encodes traces into wavefields once, and migrates them to gathers (panel, z, x) in any slowness."""

    panels: np.ndarray  # the offset or ray parameter of each, rising
    _source: Array
    _receiver: Array
    _condition: op.Pairing | op.Imaging

    def __init__(self, backend: Backend, plan: Plan, grid: Grid, classes: OffsetClasses) -> None:
        self._backend, self._plan, self._grid, self._classes = backend, plan, grid, classes
        self._propagator = propagator_for(backend, plan, grid)
        self._frequencies, self._samples = self._propagator.frequencies, plan.survey.samples

    @property
    def propagations(self) -> int:
        """Wavefields extrapolated at each frequency."""
        return self._source.shape[1] + self._receiver.shape[1]

    def migrate(self, slowness: Array) -> Migrated:
        migration = op.Migration(self._propagator, slowness, self._source, self._condition)
        return Migrated(migration.forward(self._receiver), op.Tomography(migration, self._receiver))

    def _encode(self, traces: np.ndarray, codes: np.ndarray, receiver_x: np.ndarray, shot: np.ndarray) -> Array:
        survey = self._plan.survey
        spectra = op.Spectrum(self._backend, len(traces), survey.time, self._frequencies).forward(self._samples[traces])
        return op.Encoding(self._propagator, codes, receiver_x[traces], shot).forward(spectra)

    def _codes(self, ray_parameters: np.ndarray, x: np.ndarray) -> np.ndarray:
        return op.plane_wave_codes(self._frequencies, self._classes.side * ray_parameters, x, self._grid.x.first)

    def _plane_sources(self, ray_parameters: np.ndarray) -> Array:
        """Unbroken plane waves over the length of the line that has sources.

        Their sum with the receivers' codes rebuilds a point source wherever a shot lies, however
        sparse or irregular the shots are.
        """
        x, shots, reach = self._grid.x.values, self._classes.source_x, self._plan.wavelength
        taper = ramp(np.minimum(x - shots.min(), shots.max() - x), -3 * reach, -reach)
        return op.source_wavefield(self._propagator, self._codes(ray_parameters, x) * taper, x)

    def _plane_receivers(
        self,
        traces: np.ndarray,
        ray_parameters: np.ndarray,
        weights: np.ndarray,
        source_x: np.ndarray,
        receiver_x: np.ndarray,
    ) -> Array:
        """The factor f dp dx makes plane waves add up as shots do."""
        shots, shot = np.unique(source_x[traces].round(2), return_inverse=True)
        scale = np.outer(self._frequencies, weights * self._grid.x.step)[:, :, None]
        return self._encode(traces, self._codes(ray_parameters, shots) * scale, receiver_x, shot)


class PlaneWaveOffsets(OffsetImager):
    """Surface-offset gathers by plane-wave encoding (Liu's eq. 4)."""

    def __init__(self, backend: Backend, plan: Plan, grid: Grid, classes: OffsetClasses, waves: PlaneWaves) -> None:
        super().__init__(backend, plan, grid, classes)
        panel, wave = np.nonzero(waves.weights)
        self.panels, self._condition = classes.offsets, op.Pairing(wave, panel)
        self._source = self._plane_sources(waves.ray_parameters)
        parts = [
            self._plane_receivers(
                traces, waves.ray_parameters[weights > 0], weights[weights > 0], classes.source_x, classes.receiver_x
            )
            for traces, weights in zip(classes.traces, waves.weights, strict=True)
        ]
        self._receiver = backend.xp.concatenate(parts, axis=1)


class OffsetGroups(OffsetImager):
    """Surface-offset gathers shot by shot (Liu's eq. 3): the reference, and the cheaper way for very few shots."""

    def __init__(self, backend: Backend, plan: Plan, grid: Grid, classes: OffsetClasses) -> None:
        super().__init__(backend, plan, grid, classes)
        survey, waves, parts = plan.survey, [], []
        for traces in classes.traces:
            shots, shot = np.unique(survey.shot[traces], return_inverse=True)
            waves.append(shots)
            parts.append(self._encode(traces, op.shot_codes(self._frequencies, len(shots)), survey.receiver_x, shot))
        panel = np.repeat(np.arange(len(waves)), [len(shots) for shots in waves])
        self.panels, self._condition = classes.offsets, op.Pairing(np.concatenate(waves), panel)
        codes = op.shot_codes(self._frequencies, len(survey.shot_x))
        self._source = op.source_wavefield(self._propagator, codes, survey.shot_x)
        self._receiver = backend.xp.concatenate(parts, axis=1)


class PlaneWaveGathers(OffsetImager):
    """One panel for each plane wave that leaves towards the receivers, with all offsets in it."""

    def __init__(self, backend: Backend, plan: Plan, grid: Grid, classes: OffsetClasses, waves: PlaneWaves) -> None:
        super().__init__(backend, plan, grid, classes)
        self.panels = p = waves.ray_parameters[waves.ray_parameters >= 0]
        if len(p) < 3:
            raise InputError(
                f"only {len(p)} plane waves leave towards the receivers of {plan.survey.name}, and moveout needs "
                "three; widen migration.ray_parameters, or check the mute"
            )
        self._source, self._condition = self._plane_sources(p), op.Imaging()
        # An abrupt end of the spread diffracts into every panel. So the far end fades, and each trace also
        # counts as its reciprocal, which carries the spread on through zero offset.
        traces, distance = np.concatenate(classes.traces), np.abs(plan.survey.offset)
        fade = ramp(distance, 1.02 * classes.ranges.max(), 0.8 * classes.ranges.max())[:, None]
        self._samples = self._samples * fade.astype(np.float32)
        ends = classes.source_x, classes.receiver_x
        self._receiver = sum(self._plane_receivers(traces, p, np.gradient(p), *pair) for pair in (ends, ends[::-1]))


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
