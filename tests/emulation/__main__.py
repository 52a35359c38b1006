"""Runs a module with the emulator as its GPU.

usage: python -m emulation MODULE [ARGUMENT ...]      in the environment of `environment.sanitized`
"""

import runpy
import sys

from emulation import double

double.install()
del sys.argv[0]
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
