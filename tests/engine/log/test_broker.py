"""The test broker's own command."""

import asyncio
import re
import socket
import subprocess
import sys

from tests.support.log_reading import eventually


def accepts(host, port):
    with socket.socket() as client:
        return client.connect_ex((host, int(port))) == 0


async def test_the_broker_does_not_outlive_a_killed_parent(kafka_installed, pytestconfig, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "tests.support.kafka", "--port", "0"]
    parent = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE, cwd=pytestconfig.rootpath)
    try:
        address = re.search(r"(127\.0\.0\.1):(\d+)", (await parent.stdout.readline()).decode()).groups()
        assert accepts(*address)
    finally:
        parent.kill()
        await parent.wait()
    assert await eventually(lambda: not accepts(*address))
