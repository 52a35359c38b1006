"""PP and PS velocity analysis by Gaussian-beam migration and layer stripping, after Han and others."""

from gpumva.methods.beam.layers import Layers
from gpumva.methods.beam.products import products, slownesses
from gpumva.methods.beam.schedule import run

__all__ = ["Layers", "products", "run", "slownesses"]
