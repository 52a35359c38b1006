"""Automatic seismic migration velocity analysis.

The public interface is what this module and `gpumva.operators` list in `__all__`.
"""

from gpumva._version import __version__
from gpumva.axes import Axis, Grid
from gpumva.backends import get_backend
from gpumva.checking.selftest import selftest
from gpumva.checking.throughput import benchmark
from gpumva.commands import run_estimate, run_invert, run_migrate, run_model
from gpumva.demo import run_demo
from gpumva.elastic import synthesize_elastic
from gpumva.errors import InputError, Interrupted
from gpumva.formats.placement import read_model
from gpumva.formats.prestack import read_segy
from gpumva.formats.segy import write_segy
from gpumva.info import describe, starter_config
from gpumva.model import Model, Profile
from gpumva.picks import Pick, read_picks, write_picks
from gpumva.result import Result, read_result
from gpumva.runs import estimate, invert, migrate
from gpumva.survey import Survey
from gpumva.synthetic import synthesize

__all__ = [
    "Axis",
    "Grid",
    "InputError",
    "Interrupted",
    "Model",
    "Pick",
    "Profile",
    "Result",
    "Survey",
    "__version__",
    "benchmark",
    "describe",
    "estimate",
    "get_backend",
    "invert",
    "migrate",
    "read_model",
    "read_picks",
    "read_result",
    "read_segy",
    "run_demo",
    "run_estimate",
    "run_invert",
    "run_migrate",
    "run_model",
    "selftest",
    "starter_config",
    "synthesize",
    "synthesize_elastic",
    "write_picks",
    "write_segy",
]
