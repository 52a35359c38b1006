"""One small instance of every linear operator, on awkward sizes."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid, Model, Survey
from gpumva.core.anisotropy import THOMSEN
from gpumva.operators.angles import TrialMigrations
from gpumva.operators.base import noise
from gpumva.operators.twoway.cells import Surface

_BAND = (6.0, 22.0)
_WAVELET_TIME = Axis(9, 0.016, -0.064)


class Specimens:
    """The same `seed` and sizes give the same operators on every back end."""

    def __init__(self, backend: Backend, seed: int = 0, shape: tuple[int, int] = (7, 107), waves: int = 19) -> None:
        self.backend, self.waves, self._seed = backend, waves, seed
        rng, (nz, nx) = np.random.default_rng(seed), shape
        self.grid = grid = Grid(Axis(nz, 23.0), Axis(nx, 21.0, -100.0))
        trend = 1900 + 1.1 * grid.z.values[:, None] + 250 * np.sin(grid.x.values / 400 + rng.uniform(0, 6))
        self.smooth, self.slowness = 1 / trend, 1 / (trend * rng.uniform(0.85, 1.2, shape))
        self.frequencies, self.angles = np.array([6.0, 11.0, 23.0]), np.radians([0, 20, 45])
        # Clear of the edge, where rounding decides whether a ray feels the lateral gradient.
        source_x = np.repeat(np.linspace(grid.x.first + 13, min(grid.x.last, 500), 7), 5)
        receiver_x = (source_x + np.tile(rng.uniform(-300, 300, 5), 7)).clip(grid.x.first, grid.x.last)
        self.survey = Survey(np.zeros((35, 61)), Axis(61, 0.008, -0.016), source_x, receiver_x)
        self.panel = np.tile([0, 2, -1, 1, 0], 7)
        chosen = rng.random((waves, 3)) < 0.6
        chosen[0] = True
        self.ground: op.Ground | None = None
        self.anisotropy: op.Anisotropy | None = None
        self.levels: op.SparseLevels | None = None
        self.pairing = op.Pairing(*np.nonzero(chosen))

    def under_relief(self) -> "Specimens":
        """The same, with the sources and the receivers on two surfaces in the upper half of the grid."""
        other, x = copy.copy(self), self.grid.x.values
        source, receiver = (0.2 * self.grid.z.last * (1 + np.sin(x / length)) for length in (310, 170))
        other.ground = op.Ground(x, source, receiver, 2000.0)
        return other

    def in_vti(self) -> "Specimens":
        """The same, with an eta from under 0 to 0.25."""
        other, z, x = copy.copy(self), self.grid.z.values[:, None], self.grid.x.values
        delta = 0.04 + 0.06 * np.sin(x / 270 + z / 60)
        other.anisotropy = op.Anisotropy(delta + 0.12 + 0.15 * np.sin(x / 350 - z / 90), delta)
        return other

    def in_long_steps(self) -> "Specimens":
        """The same, with slabs of several thicknesses."""
        other, grid = copy.copy(self), self.grid
        rising = self.smooth * np.linspace(1.3, 0.7, grid.z.count).reshape(-1, *[1] * len(grid.lateral))
        other.levels = op.SparseLevels(self.backend, grid, rising, 28, ground=self.ground, centred=True)
        return other

    def in_3d(self) -> "Specimens":
        """The first columns, on several lines that differ, and with few wavefields."""
        other, z, x = copy.copy(self), self.grid.z, replace(self.grid.x, count=min(self.grid.x.count, 13))
        other.grid = Grid(z, x, y=Axis(7, 26.0, 50.0))
        sideways, other.waves = 1 + 0.1 * np.sin(other.grid.lateral[0].values / 40)[:, None], 2
        other.smooth, other.slowness = (each[:, None, : x.count] * sideways for each in (self.smooth, self.slowness))
        rng = np.random.default_rng(self._seed)
        ends: dict = {f"{end}_{name}": rng.uniform(-100, 250, 35) for end in ("source", "receiver") for name in "xy"}
        other.survey = replace(self.survey, **ends)
        if ground := self.ground:
            source, receiver = (each[: x.count] * sideways[::-1] for each in (ground.source, ground.receiver))
            other.ground = op.Ground(x.values, source, receiver, ground.velocity, y=other.grid.lateral[0].values)
        if vti := self.anisotropy:
            other.anisotropy = op.Anisotropy(*(each[:, None, : x.count] * sideways for each in vti))
        return other

    @property
    def propagator(self) -> op.Propagator:
        return op.Propagator(self.backend, self.grid, self.frequencies, ground=self.ground)

    def wavefields(self, count: int, seed: int) -> np.ndarray:
        return noise(np.random.default_rng([self._seed, seed]), op.Space((3, count, self.propagator.width), True))

    def gathers(self) -> Array:
        return self.backend.asarray(noise(np.random.default_rng(self._seed), op.Space((3, *self.grid.shape))))

    def extrapolation(self) -> op.Extrapolation:
        return op.Extrapolation(self.propagator, self.slowness, self.waves)

    def migration(self, imaging: op.ImagingCondition | op.Pairing, slowness: np.ndarray | None = None) -> op.Migration:
        slowness = self.slowness if slowness is None else slowness
        source = self.wavefields(self.waves, 1)
        return op.Migration(self.propagator, slowness, source, imaging, self.anisotropy, self.levels)

    def tomography(self, imaging: op.ImagingCondition | op.Pairing, field: str = "slowness") -> op.Tomography:
        migration = self.migration(imaging)
        return op.Tomography(migration, self.wavefields(migration.domain.shape[1], 2), field)

    def encoding(self) -> op.Encoding:
        codes = op.plane_wave_codes(self.frequencies, np.linspace(-3e-4, 3e-4, self.waves), self.survey.shot_x)
        return op.Encoding(self.propagator, codes, self.survey.receiver_x, self.survey.shot)

    def encoding_in_3d(self) -> op.Encoding:
        solid, rng = self.in_3d(), np.random.default_rng(self._seed)
        positions = np.transpose([rng.uniform(axis.first, axis.last, 20) for axis in solid.grid.lateral[::-1]])
        return op.Encoding(solid.propagator, op.shot_codes(self.frequencies, 3), positions, np.arange(20) % 3)

    def beams(self, converted: bool) -> op.BeamMigration:
        down = self.backend.asarray(self.smooth)
        up = 3**0.5 * down if converted else None
        return op.BeamMigration(
            self.backend,
            self.survey,
            self.grid,
            down,
            _BAND,
            converted=up,
            panel=self.panel,
            ground=self.ground,
            anisotropy=self.anisotropy,
        )

    def ray_points(self, converted: bool) -> tuple:
        """The arguments of `Reflections`."""
        backend, grid = self.backend, self.grid
        down = op.RayMedium(backend, grid, self.smooth, (0, 40), self.ground, self.anisotropy)
        up = op.RayMedium(backend, grid, 3**0.5 * self.smooth, (0, 40), self.ground)
        z, x = np.linspace(0.3, 0.93, 3)[:, None] * grid.z.last, grid.x.first + np.linspace(0.3, 0.7, 23) * grid.x.step
        x = x + np.linspace(0, grid.x.count - 2, 23).round() * grid.x.step
        z, x, dip, angle = map(backend.asarray, (z, x, 0.2 * np.sin(x / 90), 0.9 * self.angles[:, None, None]))
        return down, z, x, dip, angle, up if converted else None

    def reflection_tomography(self, converted: bool, merged: int = 1) -> op.ReflectionTomography:
        rays = op.Reflections(*self.ray_points(converted))
        return op.ReflectionTomography(rays, fields=THOMSEN if self.anisotropy else (), merged=merged)

    def shot_reflections(self) -> op.ShotReflections:
        """Of specimens in 3D. Some of the rays leave the grid."""
        backend, grid, rng = self.backend, self.grid, np.random.default_rng(self._seed)
        medium = op.RayMedium(backend, grid, self.smooth, (0, 40), self.ground, self.anisotropy)
        z, *place = (rng.uniform(axis.first + 9, axis.last - 9, 37) for axis in grid.axes)
        dip, source = rng.uniform(-0.2, 0.2, (2, 37)), place + rng.uniform(-0.6, 0.6, (2, 37)) * z
        return op.ShotReflections(medium, *map(backend.asarray, (z, np.array(place), dip, source)))

    def continuation(self, scheme: str) -> op.GatherContinuation:
        return op.GatherContinuation(self.backend, self.grid, np.array([0, 90, 200]), 2000, 1800, "depth", scheme)

    def time_migration(self) -> op.TimeMigration:
        grid = replace(self.grid, z=Axis(3 * self.grid.z.count, 0.011))
        velocity = np.repeat(1 / self.smooth, 3, axis=0)
        eta = np.repeat(self.anisotropy.eta, 3, axis=0) if self.anisotropy else None
        return op.TimeMigration(self.backend, self.survey, grid, velocity, 30, self.panel, ground=self.ground, eta=eta)

    def radon(self) -> op.ParabolicRadon:
        return op.ParabolicRadon(self.backend, self.frequencies, self.survey.offset, np.linspace(-1e-6, 3e-6, 11))

    def windows(self) -> op.Windows:
        return op.Windows(self.backend, self.grid, 3, (60, 150))

    def acoustic(self, surface: Surface) -> tuple[op.Acoustic, np.ndarray, np.ndarray]:
        """The arguments of `Modelling`, for two shots. A line has density, Q and VTI, and a volume has none of them."""
        grid, fields, rng = self.grid, {}, np.random.default_rng(self._seed)
        if not grid.is_3d:
            ranges = {"density": (1500, 2600), "q": (10, 80), "epsilon": (0.1, 0.3), "delta": (-0.05, 0.1)}
            fields = {name: rng.uniform(*ends, grid.shape) for name, ends in ranges.items()}
        model, time = Model(1 / self.slowness, grid, fields=fields), Axis(16, 0.016)
        propagator = op.Acoustic(self.backend, model, time, _BAND, wavelet_time=_WAVELET_TIME, surface=surface)
        places = np.transpose([rng.uniform(axis.first + 1, axis.last, 9) for axis in grid.axes])
        places[:, 0] = places[:, 0].clip(max=100)  # for their ghosts
        return propagator, places[[0, 1, 0, 0, 1, 1, 0]], places[2:]

    def elastic(self, source: str) -> op.ElasticModelling:
        """Two shots in rough rock with Q and VTI, part of which lies under a sea."""
        grid, rng = Grid(Axis(5, 30.0), Axis(6, 30.0)), np.random.default_rng(self._seed)
        ranges = {"vs": (1300, 1500), "density": (1500, 2600), "q": (10, 80), "epsilon": (0.1, 0.3), "delta": (0, 0.1)}
        fields = {name: rng.uniform(*ends, grid.shape) for name, ends in ranges.items()}
        fields["vs"][0, 3:] = 0
        model, time = Model(np.full(grid.shape, 2500.0), grid, fields=fields), Axis(4, 0.016)
        propagator = op.Elastic(self.backend, model, time, (6, 15), wavelet_time=_WAVELET_TIME, surface="free")
        places = rng.uniform(0, 120, (7, 2))
        return op.ElasticModelling(
            propagator, places[[0, 1, 0, 1, 1]], places[2:], source=source, components=("z", "x", "pressure")
        )

    def born(self) -> op.Born:
        return op.Born(*self.acoustic("free"), op.ricker(_WAVELET_TIME, 12))


_LAGS = op.ImagingCondition(stacked=True, lags=5)
_FEW_PAIRS = op.Pairing(np.array([1, 0, 1]), np.array([0, 1, 1]))

OPERATORS: dict[str, Callable[[Specimens], op.Operator]] = {
    "Spectrum": lambda s: op.Spectrum(s.backend, 35, s.survey.time, s.frequencies),
    "Encoding": Specimens.encoding,
    "Extrapolation": Specimens.extrapolation,
    "Migration by wavefield": lambda s: s.migration(op.ImagingCondition()),
    "Migration by lag": lambda s: s.migration(_LAGS),
    "Migration by pairs": lambda s: s.migration(s.pairing),
    "Tomography by wavefield": lambda s: s.tomography(op.ImagingCondition()),
    "Tomography by lag": lambda s: s.tomography(_LAGS),
    "Tomography by pairs": lambda s: s.tomography(s.pairing),
    "AngleTransform": lambda s: op.AngleTransform(s.backend, s.grid, 4, s.angles),
    "ResidualMigration": lambda s: op.ResidualMigration(s.backend, s.grid, s.angles, 0.03, 200),
    "TrialMigrations": lambda s: TrialMigrations(s.backend, s.grid, 2, np.array([-9.0, 0.0, 4.0])),
    "DifferentialMigration": lambda s: op.DifferentialMigration(s.backend, s.grid, s.angles, shift="moveout"),
    "ImagePerturbation": lambda s: op.ImagePerturbation(s.backend, s.grid, s.angles, s.gathers()),
    "Windows": Specimens.windows,
    "EventShift": lambda s: op.EventShift(s.windows(), s.gathers()),
    "BeamMigration of PP": lambda s: s.beams(False),
    "BeamMigration of PS": lambda s: s.beams(True),
    "ReflectionTomography of PP": lambda s: s.reflection_tomography(False),
    "ReflectionTomography of PS": lambda s: s.reflection_tomography(True),
    "ReflectionTomography in merged slabs": lambda s: s.under_relief().in_vti().reflection_tomography(False, 2),
    "TimeMigration": Specimens.time_migration,
    "GatherContinuation, exact": lambda s: s.continuation("exact"),
    "GatherContinuation, implicit": lambda s: s.continuation("implicit"),
    "Remigration": lambda s: op.Remigration(s.backend, s.grid, 2000, (2200, 2500)),
    "ParabolicRadon": Specimens.radon,
    "ParabolicRadon, inverse": lambda s: s.radon().inverse(0.3),
    "Extrapolation under relief": lambda s: s.under_relief().extrapolation(),
    "Migration by lag under relief": lambda s: s.under_relief().migration(_LAGS),
    "Migration by pairs under relief": lambda s: s.under_relief().migration(s.pairing),
    "Tomography by lag under relief": lambda s: s.under_relief().tomography(_LAGS),
    "Tomography by pairs under relief": lambda s: s.under_relief().tomography(s.pairing),
    "BeamMigration of PS under relief": lambda s: s.under_relief().beams(True),
    "ReflectionTomography under relief": lambda s: s.under_relief().reflection_tomography(False),
    "TimeMigration under relief": lambda s: s.under_relief().time_migration(),
    "Migration by wavefield in long steps": lambda s: s.in_long_steps().migration(op.ImagingCondition()),
    "Migration of a stack in long steps": lambda s: s.in_long_steps().migration(op.ImagingCondition(True)),
    "Migration by pairs in long steps": lambda s: s.under_relief().in_long_steps().migration(s.pairing),
    "Tomography by lag in long steps": lambda s: s.in_long_steps().tomography(_LAGS),
    "Tomography by pairs in long steps": lambda s: s.in_vti().in_long_steps().tomography(s.pairing, "epsilon"),
    "Migration by lag in VTI": lambda s: s.in_vti().migration(_LAGS),
    "Tomography by lag in VTI": lambda s: s.in_vti().tomography(_LAGS),
    "Tomography by lag, of epsilon": lambda s: s.in_vti().tomography(_LAGS, "epsilon"),
    "Tomography by pairs, of delta": lambda s: s.in_vti().tomography(s.pairing, "delta"),
    "BeamMigration of PS in VTI": lambda s: s.in_vti().beams(True),
    "ReflectionTomography of PP in VTI": lambda s: s.in_vti().reflection_tomography(False),
    "ReflectionTomography of PS in VTI": lambda s: s.in_vti().reflection_tomography(True),
    "TimeMigration in VTI": lambda s: s.in_vti().time_migration(),
    "Acoustic modelling": lambda s: op.Modelling(*s.acoustic("ghosts")),
    "Acoustic Born modelling": Specimens.born,
    "Elastic modelling": lambda s: s.elastic("force"),
    "Encoding in 3D": Specimens.encoding_in_3d,
    "Migration in 3D": lambda s: s.in_3d().in_long_steps().migration(op.ImagingCondition(True)),
    "Tomography in 3D and VTI": lambda s: s.in_vti().in_3d().tomography(op.ImagingCondition()),
    "Migration in 3D by pairs": lambda s: s.in_3d().migration(_FEW_PAIRS),
    "Tomography in 3D by pairs": lambda s: s.in_3d().tomography(_FEW_PAIRS),
    "Extrapolation in 3D under relief": lambda s: s.under_relief().in_3d().extrapolation(),
    "TimeMigration in 3D": lambda s: s.in_3d().time_migration(),
    "TimeMigration in 3D and VTI": lambda s: s.in_vti().in_3d().time_migration(),
    "ReflectionTomography in 3D": lambda s: op.ReflectionTomography(s.in_3d().shot_reflections()),
    "ReflectionTomography in 3D and VTI": lambda s: op.ReflectionTomography(
        s.in_vti().in_3d().shot_reflections(), fields=THOMSEN, merged=2
    ),
    "Tomography in 3D under relief": lambda s: s.under_relief().in_3d().tomography(op.ImagingCondition(True)),
    "TimeMigration in 3D under relief": lambda s: s.under_relief().in_3d().time_migration(),
    "ReflectionTomography in 3D relief": lambda s: op.ReflectionTomography(s.under_relief().in_3d().shot_reflections()),
    "EventShift in 3D": lambda s: op.EventShift(s.in_3d().windows(), s.in_3d().gathers()),
}
