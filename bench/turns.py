"""Timing commands that take turns on the machine, so that a slow spell of it falls on all of them alike."""

import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

_POLL_SECONDS = 0.05
END = "all"


@dataclass(frozen=True)
class Runner:
    command: Sequence[object]
    folder: Path
    turn_seconds: float  # in proportion to its expected time, so that all end together
    milestones: Mapping[str, Path] = field(default_factory=dict)  # files that it will write
    beside: Sequence[object] = ()  # a command that runs in the same turns, and is not timed


def in_turns(runners: Sequence[Runner]) -> list[dict[str, float]]:
    """For each, the seconds of its own turns until each milestone, and until its `END`."""
    clocks, reached = [0.0] * len(runners), [dict[str, float]() for _ in runners]
    processes: dict[int, list[psutil.Popen]] = {}
    with ExitStack() as stack:
        while waiting := [at for at, times in enumerate(reached) if END not in times]:
            for at in waiting:
                runner, began = runners[at], time.perf_counter()
                if at not in processes:
                    commands = (list(map(str, words)) for words in (runner.command, runner.beside) if words)
                    processes[at] = [psutil.Popen(c, cwd=runner.folder, stdout=subprocess.DEVNULL) for c in commands]
                    stack.callback(_with_children, processes[at], psutil.Process.kill)
                _with_children(processes[at], psutil.Process.resume)
                code, used = None, 0.0
                while code is None and used < runner.turn_seconds:
                    time.sleep(_POLL_SECONDS)
                    code, used = processes[at][0].poll(), time.perf_counter() - began
                    for name in (name for name, path in runner.milestones.items() if path.exists()):
                        reached[at].setdefault(name, clocks[at] + used)
                _with_children(processes[at], psutil.Process.suspend)
                clocks[at] += used
                for process in (process for process in processes[at] if process.poll()):
                    raise subprocess.CalledProcessError(process.poll(), process.args)
                if code is not None:
                    reached[at][END] = clocks[at]
    return reached


def _with_children(processes: Sequence[psutil.Process], action: Callable[[psutil.Process], None]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            for member in (process, *process.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    action(member)
