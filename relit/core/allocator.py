"""Keeping the allocator out of loops that make the same large arrays again and again."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's names for `mallopt`


def keep_freed_memory() -> None:
    """Stop glibc from giving freed arrays back to the system. Faulting them in again can take a third of a frame."""
    _set({_MMAP_THRESHOLD: 1 << 25, _TRIM_THRESHOLD: 1 << 29})


def share_one_heap() -> None:
    """Before any thread starts. A thread's own heap gives its pages back, whatever `keep_freed_memory` says."""
    _set({_ARENA_MAX: 1})


def _set(options: dict[int, int]) -> None:
    if platform.libc_ver()[0] == "glibc":
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)
