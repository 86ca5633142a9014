"""Worker processes that never outlive their parent."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor

_MOST = 61  # Windows allows no more


def process_pool(workers: int) -> ProcessPoolExecutor:
    """Return a pool whose workers leave Ctrl-C to their parent, and end if that is killed."""
    return ProcessPoolExecutor(min(workers, _MOST), initializer=_follow_parent)


def _follow_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
