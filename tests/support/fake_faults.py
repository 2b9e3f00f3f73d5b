"""Running a command in a process whose disk fails, or that is killed, at a chosen file operation."""

import errno
import multiprocessing
import os
import signal
import sys

from relit.bundle import swap
from relit.cli.main import main
from tests.support.fake_stages import FakeStages

_GROWS = ("open", "os.mkdir")
_CHANGES = (*_GROWS, "os.rename", "os.remove", "os.rmdir")


def run_with_fault(arguments, fault, moment, log, exchange=True):
    """`fault` is "kill", "full" or "read-only", from the `moment`th change to the disk on. Returns the exit code."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["relit.cli.main", "relit.cli.stages", "relit.pipeline.runner", "filelock", "psutil"]
    )
    process = context.Process(target=_child, args=([str(word) for word in arguments], fault, moment, log, exchange))
    process.start()
    process.join()
    return process.exitcode


def _child(arguments, fault, moment, log, exchange):
    FakeStages().install()
    sys.dont_write_bytecode = True
    if not exchange:
        swap._exchange = lambda first, second: False
    changes = 0

    def watch(event, details):
        nonlocal changes
        if event not in _CHANGES or (event == "open" and not details[2] & (os.O_WRONLY | os.O_RDWR)):
            return
        changes += 1
        if changes <= moment:
            return
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "read-only" or event in _GROWS:
            code = errno.ENOSPC if fault == "full" else errno.EROFS
            raise OSError(code, os.strerror(code), str(details[0]))

    with open(log, "w", buffering=1) as sys.stderr:
        sys.stdout = sys.stderr
        sys.addaudithook(watch)
        code = main(arguments)
    os._exit(code)
