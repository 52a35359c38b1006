"""The types that every layer shares: axes, models, surveys and picks, with their resampling."""

from gpumva.core.anisotropy import Anisotropy
from gpumva.core.axes import Array, Axis, Dataset, Grid, require_2d
from gpumva.core.ground import Ground
from gpumva.core.model import Model, Profile
from gpumva.core.picks import Pick
from gpumva.core.resampling import averaging, ramp, reading_at, resample_smooth
from gpumva.core.station_patterns import typical_spacing
from gpumva.core.survey import Acquisition, Survey
from gpumva.core.wells import Well
