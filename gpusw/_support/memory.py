"""How much host memory is free."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

from gpusw.errors import GpuswError

_MEMBERSHIPS = "/proc/self/cgroup"
_CGROUPS = "/sys/fs/cgroup"

# Needs below this are taken as met: asking the system costs more than a small job does.
SMALL = 64 << 20


def _cgroups() -> Iterator[tuple[Path, str, str]]:
    """This process's groups and all above them: the folder, its limit's file, and its use's name.

    Containers and cluster jobs have limits there, which the machine's own figure ignores.
    """
    lines = ["0::/", "0:memory:/"]  # A container may see its own group only as the root.
    with contextlib.suppress(OSError):
        lines += Path(_MEMBERSHIPS).read_text().splitlines()
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:
                yield Path(_CGROUPS) / group, "memory.max", "anon"
            elif "memory" in controllers.split(","):
                yield Path(_CGROUPS) / "memory" / group, "memory.limit_in_bytes", "total_rss"


def _held(folder: Path, name: str) -> int:
    """By all processes of a group, less the file cache, which the system gives back."""
    with contextlib.suppress(OSError, ValueError, KeyError):
        return int(dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))[name])
    return 0


def free_bytes() -> int:
    process = psutil.Process()
    own = process.memory_info()
    free = int(psutil.virtual_memory().available)
    for folder, limit, use in set(_cgroups()):
        with contextlib.suppress(OSError, ValueError):  # No such group, or "max".
            free = min(free, int((folder / limit).read_text()) - (_held(folder, use) or own.rss))
    if hasattr(process, "rlimit") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        free = min(free, cap - own.vms)  # ulimit -v
    return max(free, 0)


def require(needed: int, what: str, remedy: str) -> None:
    """Refuse work that cannot fit, before the system kills the process for it."""
    if needed > SMALL and needed > (free := free_bytes()):
        raise GpuswError(
            f"{what} needs about {needed / 1e9:,.1f} GB but {free / 1e9:,.1f} GB is free; {remedy}"
        )
