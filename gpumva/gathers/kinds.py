"""Which kind of gathers a survey gets."""

from gpumva.core import Acquisition
from gpumva.gathers.angle_gathers import AngleGathers
from gpumva.gathers.image_gathers import ImageGathers
from gpumva.gathers.shot_gathers import ShotGathers


def gathers_of(survey: Acquisition) -> type[ImageGathers]:
    return ShotGathers if survey.is_3d else AngleGathers
