"""The accesses to shared memory of each sweep, over the least that it could make. It prints them as JSON.

usage: python -m emulation.banks [--in-order] SAMPLES ...

--in-order keeps the samples of a line in their natural order, to show what `padded` in kernels/lane.h avoids.
"""

import ctypes
import json
import sys

import numpy as np

import gpumva
from emulation import double
from emulation.device import PROPERTIES, RawKernel, RawModule
from gpumva import operators as op
from gpumva.backends import cuda, sources
from gpumva.diagnostics.specimens import OPERATORS, Specimens

_OPERATORS = "Extrapolation", "Migration by lag", "Migration by pairs", "Tomography by lag", "Tomography by pairs"


def conflicts(samples):
    """By kernel, on a line of that length. For planes, it is the worse of those with 40 samples the other way."""
    ratios, launch = {}, RawKernel.__call__

    def counted(kernel, *args, **options):
        launch(kernel, *args, **options)
        kernel._library.take_accesses(taken := (ctypes.c_long * 2)())
        if taken[1]:
            ratios[kernel._name] = round(taken[0] / taken[1], 2)

    RawKernel.__call__ = counted
    specimens = Specimens(gpumva.get_backend("cuda", verify=False), 0, (3, samples - 32), 1)
    specimens.frequencies, specimens.slowness = specimens.frequencies[:1], specimens.smooth
    specimens.wavefields = lambda count, _: np.ones((1, count, samples), complex)
    for name in _OPERATORS:
        operator = OPERATORS[name](specimens)
        operator.adjoint(operator.forward(np.ones(operator.domain.shape)))
    for cells in ((8, samples - 32), (samples - 32, 8)):
        grid = gpumva.Grid(gpumva.Axis(2, 10.0), gpumva.Axis(cells[1], 20.0), y=gpumva.Axis(cells[0], 20.0))
        propagator, worst = op.Propagator(specimens.backend, grid, specimens.frequencies), ratios.copy()
        operator = op.Extrapolation(propagator, np.full(grid.shape, 5e-4))
        operator.adjoint(operator.forward(np.ones(operator.domain.shape)))
        ratios |= {name: max(ratio, ratios[name]) for name, ratio in worst.items()}
    RawKernel.__call__ = launch
    return ratios


if __name__ == "__main__":
    RawModule.counting, PROPERTIES["sharedMemPerBlockOptin"] = True, 163 * 1024
    double.install()
    if "--in-order" in sys.argv:
        cuda.inlined = lambda file: sources.inlined(file).replace("return i + (i >> row_bits);", "return i;")
    print(json.dumps({samples: conflicts(int(samples)) for samples in sys.argv[1:] if samples.isdigit()}))
