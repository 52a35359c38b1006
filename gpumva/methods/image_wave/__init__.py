"""Time-migration velocity analysis by image-wave continuation of offset gathers, after Schleicher and others."""

from gpumva.methods.image_wave.loop import run
from gpumva.methods.image_wave.products import depth_model, products

__all__ = ["depth_model", "products", "run"]
