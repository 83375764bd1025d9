"""The cores and memory that this process may really use, in a container or a batch system too."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import loky
import psutil

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def available_cores() -> int:
    return int(loky.cpu_count())


def available_memory(cgroups: Path = CGROUPS, membership: Path = MEMBERSHIP) -> int:
    """The bytes that are free. psutil sees the whole machine, so the limits of the control groups are read here."""
    room = int(psutil.virtual_memory().available)
    for folder, is_v1 in _control_groups(cgroups, membership):
        names = ("memory.limit_in_bytes", "memory.usage_in_bytes") if is_v1 else ("memory.max", "memory.current")
        with suppress(OSError, ValueError):
            limit, used = (int((folder / name).read_text()) for name in names)
            stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            # The page cache counts as used, but gives way.
            cached = sum(int(stat.get(f"total_{kind}", stat.get(kind, 0))) for kind in ("inactive_file", "active_file"))
            room = min(room, max(0, limit - used + cached))
    return room


def resident_memory() -> int:
    return int(psutil.Process().memory_info().rss)


def _control_groups(root: Path, membership: Path) -> Iterator[tuple[Path, bool]]:
    """Yield this process's control group and those above it, each with whether it is of version 1."""
    lines = []
    with suppress(OSError):
        lines = [line.split(":", 2) for line in membership.read_text().splitlines()]
    for _, controllers, group in lines:
        if not controllers or "memory" in controllers.split(","):
            relative = Path(group.lstrip("/"))
            yield from ((root / controllers / level, bool(controllers)) for level in (relative, *relative.parents))
