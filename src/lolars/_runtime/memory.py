"""Refusing work that will not fit in memory, before the system ends the process for it."""

from pathlib import Path

import psutil

# Asking the system takes as long as a small fit, and this much is always there.
_NEGLIGIBLE = 32e6
_CONTAINER_FILES = (
    ("/sys/fs/cgroup", "memory.max", "memory.current", ""),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
# Counted as used, but given back on demand. Files in tmpfs, which are not, are in none of these.
_RECLAIMABLE = ("active_file", "inactive_file", "slab_reclaimable")


def _container_room() -> float:
    """Return the room under the limits of this process's control group and its parents."""
    room = float("inf")
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return room
    groups = {Path(line.split(":", 2)[-1].lstrip("/")) for line in lines}
    for root, limit, usage, prefix in _CONTAINER_FILES:
        for folder in {Path(root, part) for group in groups for part in (group, *group.parents)}:
            try:
                free = int((folder / limit).read_text()) - int((folder / usage).read_text())
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            except (OSError, ValueError):
                continue
            room = min(room, free + sum(int(counts.get(prefix + key, 0)) for key in _RECLAIMABLE))
    return room


def available_memory() -> float:
    """Return the bytes that this process can still have."""
    room = min(psutil.virtual_memory().available, _container_room())
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        for kind, size in (psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data):
            limit, _ = process.rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                room = min(room, limit - size)
    return float(max(room, 0))


class NotEnoughMemory(MemoryError):
    """A shortage that was foreseen, and whose message says what to do."""


def require_memory(needed: float, subject: str, advice: str) -> None:
    if needed > _NEGLIGIBLE and needed > (room := available_memory()):
        raise NotEnoughMemory(
            f"{subject} needs about {needed / 1e9:,.2f} GB more memory, "
            f"but {room / 1e9:,.2f} GB is available. {advice}"
        )
