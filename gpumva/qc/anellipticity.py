"""The moveout at wide angles that no isotropic velocity can flatten."""

from typing import NamedTuple

import numpy as np

from gpumva.analysis.moveout import Moveout
from gpumva.core.medium import Medium
from gpumva.gathers.kinds import gathers_of
from gpumva.gathers.wavefields import Migrated
from gpumva.inversion.problem import Problem
from gpumva.qc.uncertainty import result_moveout


class Anellipticity(NamedTuple):
    eta: float  # the median. A model that was fitted to the same gathers has hidden most of the rock's own
    agreement: float  # the share of the evidence that has a positive one


def anellipticity(moveout: Moveout, top: float) -> Anellipticity:
    """Of picks under stations at the depth `top`, once each window's depth and its term in tan(angle)^2 are taken out.

    What is left is fitted by the leading term of VTI moveout: eta z tan(angle)^2 sin(angle)^2, upwards.
    """
    arrays = moveout.rmo.shift, moveout.rmo.confidence * moveout.cycles**2, moveout.rays.angle, moveout.rays.z
    shift, weights, angle, z = (moveout.gathers.backend.to_host(each).astype(float) for each in arrays)

    def without(values: np.ndarray, part: np.ndarray) -> np.ndarray:
        return values - part * (weights * part * values).sum(axis=0) / ((weights * part**2).sum(axis=0) + 1e-30)

    level, tangent = np.ones(shift.shape), np.tan(angle) ** 2
    pair = shift, (top - z).clip(None, 0) * tangent * np.sin(angle) ** 2
    seen, unit = (without(without(each, level), without(tangent, level)) for each in pair)
    evidence = (weights * unit**2).sum(axis=0).ravel() + 1e-30
    etas = (weights * unit * seen).sum(axis=0).ravel() / evidence
    median = np.quantile(etas, 0.5, weights=evidence, method="inverted_cdf")
    return Anellipticity(float(median), float(evidence[etas > 0].sum() / evidence.sum()))


def acquisition_eta(problem: Problem, slowness: np.ndarray) -> float:
    """That which the mute and the ends of the spread give to isotropic data that are modelled from the image."""
    if (kind := gathers_of(problem.survey)).bent:  # it is out of their picks already
        return 0.0
    medium = Medium.of(problem.plan.result_grid, slowness).on(problem.grid).mapped(problem.backend.asarray)
    gathers = kind(problem.backend, problem.plan, problem.survey, problem.grid).step_for(medium)
    remodelled = Migrated(gathers.panels(gathers.with_remodelled(medium)[1].gathers))
    return anellipticity(result_moveout(gathers, medium, remodelled), problem.plan.station_depth).eta
