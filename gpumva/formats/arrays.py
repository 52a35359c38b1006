"""Gridded values in .npy files."""

from pathlib import Path

import numpy as np

from gpumva.errors import InputError


def read_grid(path: Path) -> np.ndarray:
    """A real 2D array, as float64."""
    try:
        with path.open("rb") as stream:
            values = np.lib.format.read_array(stream, allow_pickle=False)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file ({error.strerror}); check the path") from error
    except (ValueError, EOFError) as error:
        raise InputError(f"{path}: truncated, or not a .npy array ({error}); save it with numpy.save") from error
    if values.ndim != 2 or values.dtype.kind not in "fiub":
        raise InputError(f"{path}: holds {values.dtype} of shape {values.shape}; save a real (z, x) array")
    return values.astype(np.float64)
