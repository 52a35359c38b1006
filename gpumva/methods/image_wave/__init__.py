"""Time-migration velocity analysis by image-wave continuation of offset gathers, after Schleicher and others."""

from gpumva.methods.image_wave.loop import run

__all__ = ["run"]
