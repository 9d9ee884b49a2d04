"""Keeps every core from sleeping. A shared host can take milliseconds to wake one, which would swamp what is timed."""

import contextlib
import multiprocessing
import os


def _spin(core, parent):
    os.sched_setaffinity(0, {core})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))  # gives way to anything else at once
    while os.getppid() == parent:
        sum(range(10_000))


@contextlib.contextmanager
def cores_awake():
    fork = multiprocessing.get_context("fork")
    spinners = [fork.Process(target=_spin, args=(core, os.getpid()), daemon=True) for core in os.sched_getaffinity(0)]
    for spinner in spinners:
        spinner.start()
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.join()
