"""The vertical depths of the rows of a file."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpumva.io.wells.columns import WAYS, Column
from gpumva.io.wells.references import Zero, depth_column, downwards, is_along_hole, measured_column, zero_of
from gpumva.io.wells.surveys import DeviationSurvey, is_deviated, survey_in
from gpumva.io.wells.well_file import WellFile


@dataclass(frozen=True, eq=False)
class Depths:
    vertical: np.ndarray  # in metres below `zero`, for each row of the file
    zero: Zero
    measured: np.ndarray  # along the hole if the file has that for every vertical depth, or else those
    words: str


def _refuse_doubt(file: WellFile, column: Column, zero: Zero, survey: DeviationSurvey | None) -> None:
    """Where the well's other files show that a plain "depth" has two meanings."""
    if column.quantity == "depth" and survey and is_deviated(survey.trajectory.measured, survey.trajectory.vertical):
        raise file.fault(f"the well is deviated, and {column.heading} may be measured or vertical; name it MD or TVD")
    if zero.elevation and not zero.is_stated and file.keys.elevation is None:
        raise file.fault(
            f"it does not say whether {column.heading} counts from the rig floor, which another file puts at "
            f"{zero.elevation:.1f} m; name it TVDKB or TVDSS, there or in wells.headings"
        )


def depths_of(file: WellFile, shared: Mapping[str, float], survey: DeviationSurvey | None) -> Depths:
    """The well's `survey` turns measured depths into vertical ones, unless the file has its own."""
    column, along = depth_column(file), measured_column(file)
    file.use(column)
    depths, zero = downwards(file, column), zero_of(file, column, shared)
    words = f"{column.heading} in {file.length_unit(column)}"
    if np.nansum(depths * column.values) < 0:
        words += ", negative downwards"
    if not is_along_hole(file, column):
        if column.quantity in ("depth", "z") and not along:
            _refuse_doubt(file, column, zero, survey)
        measured = downwards(file, along) if along and not along.fault else depths
        if not np.isfinite(measured[np.isfinite(depths)]).all():
            measured = depths
        return Depths(depths, zero, measured, f"{words}, below {zero}")
    if not (survey := survey_in(file, shared) or survey):
        return Depths(depths, zero, depths, f"{words}, taken as vertical, below {zero}")
    start = survey.measured_zero
    if zero.elevation is not None and start.elevation is not None:
        depths = depths + (start.elevation - zero.elevation)
    elif zero.name != start.name:
        raise file.fault(f"its depths count from {zero}, and {survey} from {start}; set wells.elevation")
    has_values = np.any([np.isfinite(each.values) for each in file.all("sonic", "image_depth", *WAYS)], axis=0)
    if not survey.reaches_up_to(top := depths[has_values & np.isfinite(depths)].min(initial=np.inf)):
        raise file.fault(
            f"it begins {top:.0f} m along the hole, above {survey}, and the hole may lean there; give a survey from "
            "the well's head in wells.deviation"
        )
    zero = zero if start.elevation is None and survey.vertical_zero == start else survey.vertical_zero
    words += f", made vertical by {survey}, below {zero}"
    return Depths(survey.use().vertical_at(depths), zero, depths, words)
