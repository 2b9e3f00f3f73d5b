"""What each worker of the local cluster runs first. Given as text, dask would pass it through the shared /tmp."""

import signal


def dask_setup(worker: object) -> None:
    """Ctrl-C reaches the workers too. They are closed in good order instead of each printing a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
