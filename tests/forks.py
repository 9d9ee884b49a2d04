"""Runs our commands in forks of a process that has done their imports, which take most of a short test's time."""

import contextlib
import importlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading

_COMMAND_LINES = {"aoi_adapters": "aoi_adapters.cli.aoictl", "aoi_simulator": "aoi_simulator.cli"}
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.preload"])


class Fork:
    """As a Popen of `python -m package arguments`, in a session of its own, with its output added to a file."""

    def __init__(self, package, arguments, output):
        output.touch()
        self._process = _FORKS.Process(target=_run, args=(package, list(map(str, arguments)), output, dict(os.environ)))
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self._process.name, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(package, arguments, output, environment):
    os.setsid()
    os.environ.clear()
    os.environ.update(environment)
    with output.open("ab") as sink:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(sink.fileno(), stream.fileno())
    threading.Thread(target=_end_with_the_tests, daemon=True).start()
    importlib.import_module(_COMMAND_LINES[package]).app(arguments)


def _end_with_the_tests():
    multiprocessing.parent_process().join()
    os.kill(os.getpid(), signal.SIGKILL)
