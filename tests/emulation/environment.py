"""What a process needs to run the emulator: the address sanitizer must be loaded before anything else."""

import subprocess
from pathlib import Path

_OPTIONS = "detect_leaks=0:detect_stack_use_after_return=0:malloc_context_size=0:quarantine_size_mb=16"


def sanitized():
    """Raises FileNotFoundError without g++ or its sanitizer."""
    found = (
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True)
        for name in ("libasan.so", "libstdc++.so")
    )
    libraries = [path.strip() for path in found]
    if not Path(libraries[0]).is_absolute():
        raise FileNotFoundError("g++ has no address sanitizer")
    return {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": _OPTIONS, "OPENBLAS_NUM_THREADS": "1"}
