"""Runs a module with the null device, and the host for its values, as its cuda back end.

usage: python -m null_device MODULE [ARGUMENT ...]
"""

import runpy
import sys

from gpumva import backends
from null_device import twins

gpu, create = twins.backend(), backends._create
backends._create = lambda name, *rest: gpu if name == "cuda" else create(name, *rest)
del sys.argv[0]
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
