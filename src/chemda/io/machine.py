"""How much memory this process may use, and how much it holds. Amounts are in bytes."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

PROCESS, CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


class Room(NamedTuple):
    size: float
    owner: str  # what sets it, to be followed by the size


def room() -> Room:
    """Return the least of the physical memory, the limits of a container or a batch job, and that of `ulimit -v`."""
    if sys.platform == "win32":
        return Room(math.inf, "this machine has")
    import resource

    rooms = [Room(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "this machine has")]
    rooms += [Room(size, "this container or job may use") for size in _cgroup_limits()]
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        # Libraries and threads reserve addresses that they never fill.
        rooms.append(Room(addresses - _status("VmSize") + resident(), "the limit on address space (ulimit -v) leaves"))
    return min(rooms)


def resident() -> float:
    """Return the bytes that this process holds, or zero where the system does not tell."""
    return _status("VmRSS")


def peak() -> float:
    return _status("VmHWM")


def _status(key: str) -> float:
    with suppress(OSError):
        for line in (PROCESS / "status").read_bytes().splitlines():
            if line.startswith(f"{key}:".encode()):
                return 1024.0 * int(line.split()[1])
    return 0.0


def _cgroup_limits() -> Iterator[int]:
    """Yield the memory limits of both versions of cgroups. The groups that enclose ours bind it too."""
    with suppress(OSError, ValueError):
        for line in (PROCESS / "cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                root, file = (CGROUPS / "memory", "memory.limit_in_bytes") if controllers else (CGROUPS, "memory.max")
                for group in (own := Path(name.lstrip("/")), *own.parents):
                    with suppress(OSError, ValueError):  # it is not shown here, or says "max"
                        yield int((root / group / file).read_bytes())
