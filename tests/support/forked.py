"""Runs the command in a process forked from one that has imported everything, since imports are most of its start."""

import asyncio
import atexit
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import threading
from multiprocessing import forkserver
from multiprocessing.connection import wait
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.clock import shared_clock

_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload([__name__, "tests.support.preloaded"])
_READ_AT_START = ("PYTHON", "LC_", "LANG", "TZ")
_POLL_SECONDS = 0.02
_ONE_AT_A_TIME = threading.Lock()  # A start polls every other child, and two threads that poll one can lose its status.


def start_server():
    forkserver.ensure_running()


def can_fork(variables):
    """Benchmarks and drills outside pytest time their starts, so theirs are real."""
    return "PYTEST_CURRENT_TEST" in os.environ and not any(name.startswith(_READ_AT_START) for name in variables)


def run_forked(arguments, *, cwd, env, timeout):
    """As `subprocess.run` with `capture_output` and `text`."""
    with TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        process = _fork(arguments, cwd, env, outputs)
        try:
            wait([process.sentinel], timeout)
            if (status := _status(process)) is None:
                raise subprocess.TimeoutExpired(arguments, timeout)
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, status, *(each.read_text() for each in outputs))


class ForkedProcess:
    """As much of `asyncio.subprocess.Process` as the tests use. Its stdout goes to a file."""

    def __init__(self, process):
        self._process = process
        self.pid = process.pid
        self.stderr = asyncio.StreamReader()

    @classmethod
    async def started(cls, arguments, *, cwd, env, stdout):
        reading, writing = _PROCESSES.Pipe(duplex=False)
        with writing:
            self = cls(await asyncio.to_thread(_fork, arguments, cwd, env, (stdout, writing)))
        loop = asyncio.get_running_loop()
        self._pipe, _ = await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(self.stderr), reading)
        return self

    @property
    def returncode(self):
        return _status(self._process)

    def send_signal(self, number):
        if self.returncode is not None:
            raise ProcessLookupError
        os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    async def wait(self):
        while self.returncode is None or not self._pipe.is_closing():  # noqa: ASYNC110
            await asyncio.sleep(_POLL_SECONDS)
        return self.returncode


def _fork(arguments, cwd, env, outputs):
    process = _PROCESSES.Process(target=_become_the_command, args=(arguments, cwd or Path.cwd(), env, outputs))
    with _ONE_AT_A_TIME:
        process.start()
    return process


def _status(process):
    with _ONE_AT_A_TIME:
        return process.exitcode


def _become_the_command(arguments, cwd, env, outputs):
    for descriptor, output in enumerate(outputs, 1):
        os.dup2(os.open(output, os.O_WRONLY | os.O_CREAT) if isinstance(output, Path) else output.fileno(), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    shared_clock.join()
    sys.argv[1:] = arguments
    try:
        runpy.run_module("indexwire", run_name="__main__", alter_sys=True)
    finally:
        atexit._run_exitfuncs()  # A forked process would end without them.
