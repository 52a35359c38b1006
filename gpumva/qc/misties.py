"""A final model against each well."""

from collections.abc import Sequence

import numpy as np

from gpumva.core import Dataset
from gpumva.inversion.constraints.well_ties import Borehole
from gpumva.inversion.problem import Problem
from gpumva.qc.model_checks import CONSTRAINED
from gpumva.runtime.findings import Finding, report
from gpumva.runtime.logs import logger

log = logger(__name__)

_TOLERATED = 0.02, 0.1  # the RMS mistie, as a share of the depth and in wavelengths


def _velocity(hole: Borehole, z: np.ndarray, window: float) -> np.ndarray:
    """By the log, or else between levels, over about a `window` in metres. NaN where the well says nothing."""
    well = hole.well
    if len(well.sonic) > 1:
        depth, time = well.sonic[:, 0], np.cumsum(well.sonic[:, 1] * np.gradient(well.sonic[:, 0]))
    else:
        levels = np.r_[well.checkshots, well.markers / (1, 2)]
        zero = [(hole.datum, 0)] if (levels[:, 1] > 0).all() and not hole.is_relative else np.zeros((0, 2))
        depth, time = np.unique(np.r_[zero, levels], axis=0).T
    span = np.interp(z + window / 2, depth, time, np.nan, np.nan) - np.interp(
        z - window / 2, depth, time, np.nan, np.nan
    )
    return window / np.where(span > 0, span, np.nan)


def at_wells(
    problem: Problem, holes: Sequence[Borehole], slowness: np.ndarray, constraint: np.ndarray
) -> dict[str, Dataset]:
    """By their paths in result.h5, for a `slowness` on the result's grid. It warns of a well that does not tie."""
    grid, wavelength = problem.plan.result_grid, problem.plan.sensed_wavelength
    z, datasets = grid.z.values, dict[str, Dataset]()
    for number, hole in enumerate(holes, 1):
        depth, mistie = hole.misties(problem.plan, slowness, grid).T
        datasets |= {
            f"wells/{number}/z": Dataset(z, units="m"),
            f"wells/{number}/velocity": Dataset(_velocity(hole, z, wavelength / 4), ("z",), "m/s"),
            f"wells/{number}/model": Dataset(1 / hole.along(slowness, grid), ("z",), "m/s"),
            f"wells/{number}/depth": Dataset(depth - hole.datum, units="m"),
            f"wells/{number}/mistie": Dataset(mistie, ("depth",), "m"),
        }
        constrained = depth <= z[constraint.max(axis=1) > CONSTRAINED].max(initial=wavelength)
        if not constrained.any():
            message = "well {well} lies below the depths that the data sense, and so checks nothing"
            report(Finding("well-too-deep", message, {"well": hole.well.name}))
            continue
        error, size = (float(np.sqrt(np.mean(each[constrained] ** 2))) for each in (mistie, depth))
        name = f"{hole.well.name}, held out" if hole.well.hold_out else hole.well.name
        log.info("well %s: the mistie is %.0f m RMS, over the depths that the data sense", name, error)
        if error > max(_TOLERATED[0] * size, _TOLERATED[1] * wavelength):
            remedy = "Check its datum and its place"
            if "delta" not in problem.settings.thomsen:
                remedy += '; if they are right, tie it with inversion.parameters = ["velocity", "epsilon", "delta"]'
            way = "deep" if mistie[constrained].mean() > 0 else "shallow"
            message = "the model is {mistie:.0f} m RMS too {way} at well {well}. " + remedy
            report(Finding("mistie", message, {"mistie": error, "way": way, "well": hole.well.name}))
    return datasets
