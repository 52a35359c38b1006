"""From a user's well to a `Borehole` on the line, in the run's depths."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpumva.core import Acquisition, Model, Well
from gpumva.core.wells import HIGHEST_RIG, KINDS, MISMATCH
from gpumva.gathers.plan import MigrationPlan
from gpumva.inversion.constraints.well_ties import Borehole, thinned
from gpumva.runtime.logs import logger

log = logger(__name__)

_BESIDE = 2.0  # wavelengths, by which a well may miss the line


def _on_the_line(well: Well, survey: Acquisition, wavelength: float) -> tuple[Well, float, np.ndarray]:
    """The part of a well that is near the line; the x of its head; and rows of depth and of its drift along x."""
    (first, last), line = survey.extent, survey.line
    head, direction = complex(*np.ravel(well.x)), complex(*line.direction)
    if np.ndim(well.x):
        head = (head - complex(*line.origin)) / direction
    depths, east, north = (well.track if len(well.track) else np.zeros((1, 3))).T
    drift = (east + 1j * north) / direction

    def near(rows: np.ndarray) -> np.ndarray:
        place = head + np.interp(rows[:, 0], depths, drift)
        return rows[(np.abs(place.imag) <= _BESIDE * wavelength) & (place.real >= first) & (place.real <= last)]

    kept: dict[str, Any] = {kind: near(getattr(well, kind)) for kind in KINDS}
    if not any(map(len, kept.values())):
        place = head + drift[-1]
        ends = " to ".join(f"({east:.0f}, {north:.0f})" for east, north in map(line.to_map, np.array(survey.extent)))
        raise well.fault(
            f"it is off the line, at x = {place.real:.0f} m and {abs(place.imag):.0f} m to the side. The stations run "
            f"from x = {first:.0f} to {last:.0f} m, or on the map from {ends}; give its place in metres, or remove it"
        )
    if any(len(rows) < len(getattr(well, kind)) for kind, rows in kept.items()):
        log.warning("well %s strays from the line, and only the part of it that is near is used", well.name)
        for kind in ("checkshots", "markers"):  # a level with no time says where the others count from
            kept[kind] = np.unique(np.r_[kept[kind], (rows := getattr(well, kind))[rows[:, 1] <= 0]], axis=0)
        well = replace(well, **kept)
    return well, head.real, np.c_[depths, drift.real]


def _height_above_datum(well: Well, datum: Any) -> float:
    """That of the level from which the well's depths count, in metres."""
    if well.elevation is None:
        if datum != "none" and well.needs_elevation:
            raise well.fault(
                f"its depths count from its rig or the ground, and the model's from a datum at {datum:g} m; give the "
                "elevation from which its depths count in wells.elevation"
            )
        if datum != "none":
            log.warning(
                "well %s does not say where its depths count from, so they count from the datum, at %g m. If they "
                "count from its rig, give the elevation of that in wells.elevation",
                well.name,
                datum,
            )
        return 0.0
    if datum != "none":
        return well.elevation - datum
    if well.ground is not None and well.ground > 0:
        return well.elevation - well.ground
    if abs(well.elevation) > HIGHEST_RIG:
        raise well.fault(
            f"its depths count from an elevation of {well.elevation:g} m, and the run has no datum; give the "
            "elevation of the model's depth 0 in processing.datum"
        )
    if well.ground is None:
        log.warning(
            "the run has no datum, so well %s is placed as if depth 0 were sea level. Give the elevation of depth 0 "
            "in processing.datum",
            well.name,
        )
    return well.elevation


def borehole(well: Well, plan: MigrationPlan, datum: Any, height: float, initial: Model | None) -> Borehole:
    """`initial` is the user's model in the run's depths, if there is one."""
    above = _height_above_datum(well, datum)
    moved, x, drift = _on_the_line(well.deeper_by(height - above), plan.acquisition, plan.wavelength)
    is_on_land = well.elevation is not None and well.elevation != above
    is_relative = is_on_land and well.has_own_datum and len(well.checkshots) > 1 and well.checkshots[0, 1] > 0
    if is_relative:
        log.info("well %s states no datum of its times, so only those between its check shots are tied", well.name)
    hole = Borehole(moved, x, height, drift, is_relative)
    if not len(imaged := thinned(moved.image_markers)):
        return hole
    if initial is None:
        raise well.fault("its markers have depths in an image, but there is no model.initial; give their times")
    paths = hole.paths(np.full(len(imaged), height), imaged[:, 1] + height, initial.grid)
    markers = np.r_[moved.markers, np.c_[imaged[:, 0], 2 * paths @ (1 / initial.velocity).ravel()]]
    return replace(hole, well=replace(moved, markers=markers, image_markers=imaged[:0]))


def check_against_start(hole: Borehole, plan: MigrationPlan, is_a_model: bool) -> None:
    """A start that is only a constant is that of the surface, under which rock is seldom slower."""
    model = plan.model
    ties = hole.ties(plan, model.grid.z.last if is_a_model else np.inf)
    if not len(ties):
        raise hole.well.fault(
            f"none of its data lie within the {model.grid.z.last:.0f} m of the model; check their unit"
        )
    ratio = hole.model_times(ties, 1 / model.velocity, model.grid).sum() / (ties[:, 2].sum() or 1e-30)
    if is_a_model and not 1 / MISMATCH < ratio < MISMATCH:
        raise hole.well.mismatch(ratio, model.name)
    if not is_a_model and (ratio := ratio * np.median(model.velocity) / plan.surface_velocity) < 1 / MISMATCH:
        raise hole.well.mismatch(ratio, "the surface")
