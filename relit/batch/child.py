"""The process that runs one capture. An abort in a compiled library ends only this."""

import json
import os
import sys
import threading
from pathlib import Path

from relit.core.errors import RelitError, describe
from relit.core.machine import limit_threads
from relit.core.progress import say

ERROR_PREFIX = "error: "
NOTHING_TO_DO = 3  # an exit code
LOCK_WAIT_SECONDS = 15  # the process of a worker that has just died needs a moment to let go


def main() -> int:
    order = json.loads(sys.argv[1])
    threading.Thread(target=_end_with_worker, daemon=True).start()
    limit_threads(order["threads"])

    from relit.pipeline.choices import Request
    from relit.pipeline.runner import run_all

    request, bundle, source = Request(**order["request"]), Path(order["bundle"]), Path(order["source"])
    try:
        return 0 if run_all(order["model"], bundle, request, source, LOCK_WAIT_SECONDS) else NOTHING_TO_DO
    except (RelitError, OSError, MemoryError) as error:
        say(ERROR_PREFIX + " ".join(describe(error).splitlines()))
        return 1


def _end_with_worker() -> None:
    """The worker holds the other end of stdin. Outliving it would keep the bundle locked against the next worker."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(130)


if __name__ == "__main__":
    sys.exit(main())
