"""How much memory this process may take, and sizes in words."""

import ctypes
import os
import re
import resource
import sys
from pathlib import Path

INTERPRETER = 240 * 2**20  # bytes of Python, its libraries, the report, and blocks of traces in passing
ADDRESS_SPACE = "ulimit -v"  # the one limit against which mapped files count
_ULIMITS = {ADDRESS_SPACE: (resource.RLIMIT_AS, "VmSize"), "ulimit -d": (resource.RLIMIT_DATA, "VmData")}
_UNITS = {"k": 1, "m": 2, "g": 3, "t": 4}
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these options


def _numbers(path: Path) -> dict[str, int]:
    """The lines of "name value" in a file of /proc or /sys; a lone value is under ""."""
    try:
        return {name: int(value) for name, value in re.findall(r"(?m)^(?:(\w+):?[ \t]+)?(\d+)", path.read_text())}
    except OSError:
        return {}


def _room_in_groups() -> list[int]:
    """Slurm and containers limit memory through control groups, which /proc/meminfo does not show."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    rooms = []
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if controllers not in ("", "memory"):
            continue
        group, file = Path(name.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path("/sys/fs/cgroup", controllers, part) for part in (group, *group.parents)):
            if limit := _numbers(folder / file).get(""):
                used = _numbers(folder / "memory.stat")
                rooms.append(limit - used.get("anon", used.get("total_rss", 0)))
    return rooms


def room_in_ulimits() -> dict[str, int]:
    """The bytes left under each that is set. They count what this process has mapped, whether or not it has used it."""
    mapped, rooms = _numbers(Path("/proc/self/status")), {}
    for command, (kind, name) in _ULIMITS.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            rooms[command] = max(0, limit - 1024 * mapped.get(name, 0))
    return rooms


def free_memory(sharers: int = 1) -> int:
    """Bytes on the host for each of so many processes. They share the machine, but each has limits of its own."""
    available = 1024 * _numbers(Path("/proc/meminfo")).get("MemAvailable", 0)
    shared = min([available or os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2, *_room_in_groups()])
    return min([shared // sharers, *room_in_ulimits().values()])


def reuse_freed_memory() -> None:
    """For the whole process. Left alone, glibc gives temporary arrays back, and the kernel clears them for the next."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "gnu_get_libc_version"):
        library.mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_TRIM_THRESHOLD, 128 * 2**20)


def parse_size(text: str) -> int | None:
    """Bytes, of "8 GiB", "500 MB" or Slurm's "16G"."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *([kmgt])(ib|b)?", text.strip().lower())
    return int(float(match[1]) * (1000 if match[3] == "b" else 1024) ** _UNITS[match[2]]) if match else None


def size_in_words(size: float) -> str:
    return f"{size / 2**30:.2f} GiB" if size >= 2**30 else f"{size / 2**20:.0f} MiB"
