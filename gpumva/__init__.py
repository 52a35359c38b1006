"""Automatic seismic migration velocity analysis.

The public interface is what this module and `gpumva.operators` list in `__all__`.
"""

from gpumva._version import __version__
from gpumva.backends import GPU_CHECKS, get_backend
from gpumva.core import Axis, Dataset, Grid, Model, Pick, Profile, Survey, Well
from gpumva.core.constraints import Region
from gpumva.diagnostics import first_run
from gpumva.diagnostics.info import describe, starter_config
from gpumva.diagnostics.selftest import selftest
from gpumva.diagnostics.throughput import benchmark
from gpumva.errors import InputError, Interrupted
from gpumva.inversion.method import Method, MethodSettings
from gpumva.inversion.problem import Problem
from gpumva.inversion.result import Result, read_result
from gpumva.inversion.state import Iteration, Progress
from gpumva.io.models.reading import read_model
from gpumva.io.picks import read_picks, write_picks
from gpumva.io.prestack import read_segy
from gpumva.io.segy import write_segy
from gpumva.methods import register_method, register_objective
from gpumva.modelling.born import synthesize
from gpumva.modelling.elastic import synthesize_elastic
from gpumva.modelling.two_way import synthesize_two_way
from gpumva.processing.step import Outcome, Step, register_step
from gpumva.runtime.findings import Finding
from gpumva.workflow.commands.demo import run_demo
from gpumva.workflow.commands.from_config import run_estimate, run_invert, run_migrate, run_model, run_process
from gpumva.workflow.runs import estimate, invert, migrate, migration_operator, process

GPU_CHECKS.append(first_run.verify)

__all__ = [
    "Axis",
    "Dataset",
    "Finding",
    "Grid",
    "InputError",
    "Interrupted",
    "Iteration",
    "Method",
    "MethodSettings",
    "Model",
    "Outcome",
    "Pick",
    "Problem",
    "Profile",
    "Progress",
    "Region",
    "Result",
    "Step",
    "Survey",
    "Well",
    "__version__",
    "benchmark",
    "describe",
    "estimate",
    "get_backend",
    "invert",
    "migrate",
    "migration_operator",
    "process",
    "read_model",
    "read_picks",
    "read_result",
    "read_segy",
    "register_method",
    "register_objective",
    "register_step",
    "run_demo",
    "run_estimate",
    "run_invert",
    "run_migrate",
    "run_model",
    "run_process",
    "selftest",
    "starter_config",
    "synthesize",
    "synthesize_elastic",
    "synthesize_two_way",
    "write_picks",
    "write_segy",
]
