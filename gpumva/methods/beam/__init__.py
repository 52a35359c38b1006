"""PP and PS velocity analysis by Gaussian-beam migration and layer stripping, after Han and others."""

from gpumva.methods.beam.products import products
from gpumva.methods.beam.schedule import run

__all__ = ["products", "run"]
