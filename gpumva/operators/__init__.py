"""Forward/adjoint pairs on device-resident arrays."""

from gpumva.backends.base import ImagingCondition, Pairing
from gpumva.core import Anisotropy, Ground
from gpumva.operators.angles import AngleTransform, DifferentialMigration, ImagePerturbation, ResidualMigration
from gpumva.operators.base import Operator, Space, dot_test
from gpumva.operators.beams.fans import BeamSampling, GaussianBeams
from gpumva.operators.beams.migration import BeamMigration, LocalSlantStack
from gpumva.operators.continuation import GatherContinuation, Remigration
from gpumva.operators.kirchhoff import TimeMigration
from gpumva.operators.moveout import EventShift, Windows
from gpumva.operators.oneway.encoding import Encoding, Spectrum, plane_wave_codes, shot_codes, source_wavefield
from gpumva.operators.oneway.levels import SparseLevels
from gpumva.operators.oneway.propagator import Propagator
from gpumva.operators.oneway.waves import Extrapolation, Migration, Tomography
from gpumva.operators.radon import ParabolicRadon
from gpumva.operators.rays.reflections import RayMedium, Reflections, ReflectionTomography, ShotReflections
from gpumva.operators.twoway.acoustic import Acoustic
from gpumva.operators.twoway.elastic import Elastic
from gpumva.operators.twoway.elastic_waves import ElasticModelling
from gpumva.operators.twoway.waves import Born, Modelling, ricker

Imaging = ImagingCondition

__all__ = [
    "Acoustic",
    "AngleTransform",
    "Anisotropy",
    "BeamMigration",
    "BeamSampling",
    "Born",
    "DifferentialMigration",
    "Elastic",
    "ElasticModelling",
    "Encoding",
    "EventShift",
    "Extrapolation",
    "GatherContinuation",
    "GaussianBeams",
    "Ground",
    "ImagePerturbation",
    "Imaging",
    "ImagingCondition",
    "LocalSlantStack",
    "Migration",
    "Modelling",
    "Operator",
    "Pairing",
    "ParabolicRadon",
    "Propagator",
    "RayMedium",
    "ReflectionTomography",
    "Reflections",
    "Remigration",
    "ResidualMigration",
    "ShotReflections",
    "Space",
    "SparseLevels",
    "Spectrum",
    "TimeMigration",
    "Tomography",
    "Windows",
    "dot_test",
    "plane_wave_codes",
    "ricker",
    "shot_codes",
    "source_wavefield",
]
