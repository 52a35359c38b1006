"""Where compiled kernels are kept from one run to the next."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path


def cache_directory(variable: str, usual: str) -> Path:
    """The one that an environment `variable` names, or else the `usual` one.

    A compute node's home is often missing or read-only. The kernels are then built anew by each process.
    """
    if named := os.environ.get(variable):
        return Path(named)
    with suppress(OSError, RuntimeError):
        (folder := Path(usual).expanduser()).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    folder = Path(tempfile.mkdtemp(prefix="gpumva-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def own_cache() -> Path:
    return cache_directory("GPUMVA_CACHE", f"{os.environ.get('XDG_CACHE_HOME') or '~/.cache'}/gpumva")
