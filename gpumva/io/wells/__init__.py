"""A [[wells]] table and its files: check shots, markers, sonic logs and deviation surveys."""

from gpumva.io.wells.keys import WellTable
from gpumva.io.wells.las import is_las
from gpumva.io.wells.reading import read_well, sonic_profile

__all__ = ["WellTable", "is_las", "read_well", "sonic_profile"]
