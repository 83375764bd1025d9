"""The cores and memory that this process may really use, in a container or a batch system too."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def available_cores(cgroups: Path = CGROUPS, membership: Path = MEMBERSHIP) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder, is_v1 in _control_groups("cpu", cgroups, membership):
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if is_v1 else ("cpu.max",)
        with suppress(OSError, ValueError):  # no such level, or "max"
            quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def available_memory(cgroups: Path = CGROUPS, membership: Path = MEMBERSHIP) -> int:
    room = _from_proc("meminfo", "MemAvailable") or int(_psutil().virtual_memory().available)
    for folder, is_v1 in _control_groups("memory", cgroups, membership):
        names = ("memory.limit_in_bytes", "memory.usage_in_bytes") if is_v1 else ("memory.max", "memory.current")
        with suppress(OSError, ValueError):
            limit, used = (int((folder / name).read_text()) for name in names)
            stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            # The page cache counts as used, but gives way.
            cached = sum(int(stat.get(f"total_{kind}", stat.get(kind, 0))) for kind in ("inactive_file", "active_file"))
            room = min(room, max(0, limit - used + cached))
    return room


def resident_memory() -> int:
    return _from_proc("self/status", "VmRSS") or int(_psutil().Process().memory_info().rss)


def _from_proc(name: str, key: str) -> int | None:
    """A figure from Linux's /proc, or None. Importing psutil would take a tenth of a small image's run."""
    with suppress(OSError):
        if found := re.search(rf"(?m)^{key}:\s*(\d+) kB", Path("/proc", name).read_text()):
            return 1024 * int(found[1])
    return None


def _psutil() -> Any:
    import psutil

    return psutil


def _control_groups(controller: str, root: Path, membership: Path) -> Iterator[tuple[Path, bool]]:
    """Yield this process's control group and those above it, each with whether it is of version 1."""
    lines = []
    with suppress(OSError):
        lines = [line.split(":", 2) for line in membership.read_text().splitlines()]
    for _, controllers, group in lines:
        if not controllers or controller in controllers.split(","):
            relative = Path(group.lstrip("/"))
            yield from ((root / controllers / level, bool(controllers)) for level in (relative, *relative.parents))
