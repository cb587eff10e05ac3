"""How much host memory is free."""

import contextlib
from pathlib import Path

import psutil

from gpusw.errors import GpuswError

# Containers and cluster jobs have a limit that the machine's own figure ignores.
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

# Needs below this are taken as met: asking the system costs more than a small job does.
SMALL = 64 << 20


def free_bytes() -> int:
    free = int(psutil.virtual_memory().available)
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            free = min(free, int(Path(path).read_text()) - psutil.Process().memory_info().rss)
    return max(free, 0)


def require(needed: int, what: str, remedy: str) -> None:
    """Refuse work that cannot fit, before the system kills the process for it."""
    if needed > SMALL and needed > (free := free_bytes()):
        raise GpuswError(
            f"{what} needs about {needed / 1e9:,.1f} GB but {free / 1e9:,.1f} GB is free; {remedy}"
        )
