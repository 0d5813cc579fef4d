"""A real Apache Kafka broker on loopback. `python -m tests.support.kafka [--port 9092]` runs one until Ctrl-C."""

import argparse
import base64
import fcntl
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.support.kafka_jars import MissingToolError, classpath, locked

HOST = "127.0.0.1"
START_SECONDS = 120
JAVA_OPTIONS = [
    "-Xmx384m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",  # Starts sooner, at some cost in peak speed.
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",  # A fifth of the start goes on checking the released jars.
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
]


class Broker:
    """One KRaft node, broker and controller in one process, with its data in `folder`.

    As a context manager it starts, and is killed at the end. `kill` and `start` bring it back on the same ports and
    data. `properties` override ours. `secured` (SSL, SASL_SSL or SASL_PLAINTEXT) adds a listener named SECURED at
    `secured_address`; `format_options` go to the storage tool. Every method blocks.
    """

    def __init__(self, folder, *, port=0, properties=None, secured=None, format_options=(), node_id=1):
        self.folder = Path(folder)
        self.node_id = node_id
        self.cluster_id = base64.urlsafe_b64encode(b"k" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        self.nodes = [self]
        self._properties = properties or {}
        self._secured = secured
        self._format_options = format_options
        self._process = self._watchdog = None
        self._reservations = ExitStack()
        self.address = self._reserve(port)
        self.controller_address = self._reserve(0)
        self.secured_address = self._reserve(0) if secured else None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_):
        self.close()

    def start(self):
        self.launch()
        self.wait_until_ready()

    def launch(self):
        """Start the process without waiting: a cluster's nodes are ready only once most of them run."""
        assert self._process is None, "the broker is running"
        java = ["java", *JAVA_OPTIONS, "-cp", classpath()]
        self.folder.mkdir(parents=True, exist_ok=True)
        config = self.folder / "server.properties"
        config.write_text("".join(f"{name}={value}\n" for name, value in self._all_properties().items()))
        if not (self.folder / "data" / "meta.properties").exists():
            arguments = ["format", "--cluster-id", self.cluster_id, "--config", config, *self._format_options]
            tool = subprocess.run([*java, "kafka.tools.StorageTool", *arguments], capture_output=True, text=True)
            if tool.returncode:
                raise RuntimeError(f"Kafka's storage could not be formatted:\n{tool.stdout}{tool.stderr}")
        with (self.folder / "broker.log").open("w") as output:
            self._process = subprocess.Popen(
                [*java, "kafka.Kafka", config], stdout=output, stderr=output, start_new_session=True
            )
        # Its input closes however we end, even by SIGKILL, so no broker outlives us.
        self._watchdog = subprocess.Popen(
            ["sh", "-c", f"read _; kill -9 {self._process.pid}"], stdin=subprocess.PIPE, start_new_session=True
        )

    def wait_until_ready(self):
        deadline = time.monotonic() + START_SECONDS
        while "Kafka Server started" not in (output := (self.folder / "broker.log").read_text(errors="replace")):
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"Kafka did not start:\n{output[-4000:]}")
            time.sleep(0.1)

    def wait(self):
        """Wait for the process to end by itself."""
        return self._process.wait()

    def kill(self):
        """As `kill -9`. Does nothing if the broker is not running."""
        if self._process:
            self._watchdog.kill()
            self._watchdog.communicate()
            self._process.kill()
            self._process.wait()
            self._process = self._watchdog = None

    def pause(self):
        """Freeze the process: its sockets stay open, and nothing answers."""
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)  # On a busy machine, some of its threads run on for a while.

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    def close(self):
        self.kill()
        self._reservations.close()

    def _reserve(self, port):
        holder = self._reservations.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, port))
        address = f"{HOST}:{holder.getsockname()[1]}"
        # Linux lets the broker listen beside this idle socket, which keeps others off the port while it is down.
        if sys.platform != "linux":
            holder.close()
        return address

    def _all_properties(self):
        listeners = f"PLAINTEXT://{self.address}"
        protocols = "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT"
        if self._secured:
            listeners += f",SECURED://{self.secured_address}"
            protocols += f",SECURED:{self._secured}"
        copies = len(self.nodes)
        return {
            "process.roles": "broker,controller",
            "node.id": self.node_id,
            "controller.quorum.voters": ",".join(f"{node.node_id}@{node.controller_address}" for node in self.nodes),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAINTEXT",
            "listeners": f"{listeners},CONTROLLER://{self.controller_address}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": protocols,
            "log.dirs": self.folder / "data",
            "default.replication.factor": copies,
            "min.insync.replicas": copies // 2 + 1,
            "offsets.topic.replication.factor": copies,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": copies,
            "transaction.state.log.min.isr": copies // 2 + 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            # A killed node cannot register again until its old session has run out.
            "broker.session.timeout.ms": 4000,
            "broker.heartbeat.interval.ms": 500,
            "log.cleaner.dedupe.buffer.size": 8 * 2**20,
            "log.index.size.max.bytes": 2**20,
            **self._properties,
        }


@contextmanager
def cluster(folder, size=3, *, properties=None):
    """A list of running brokers that form one cluster, in which topics have a copy on every node by default."""
    nodes = [Broker(Path(folder) / f"node-{n}", node_id=n, properties=properties) for n in range(1, size + 1)]
    try:
        for node in nodes:
            node.nodes, node.cluster_id = nodes, nodes[0].cluster_id
            node.launch()
        for node in nodes:
            node.wait_until_ready()
        yield nodes
    finally:
        for node in nodes:
            node.close()


@contextmanager
def shared_broker(folder, at_exit):
    """The address of one broker for all processes that name this folder. The first starts it, and ends it last."""
    address, users = folder / "kafka.address", folder / "kafka.users"

    def close_when_unused(broker):
        with locked(users, fcntl.LOCK_EX):
            address.unlink()
            broker.close()

    with locked(users, fcntl.LOCK_SH):
        with locked(folder / "kafka.starting", fcntl.LOCK_EX):
            if not address.exists():
                broker = Broker(tempfile.mkdtemp(prefix="kafka-", dir=folder))
                broker.start()
                address.write_text(broker.address)
                at_exit(lambda: close_when_unused(broker))
        yield address.read_text()


def main():
    parser = argparse.ArgumentParser(description="Run Apache Kafka on loopback. Its data goes when it stops.")
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Apache Kafka; the first run fetches it with Maven.", file=sys.stderr)
    try:
        with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory() as folder, Broker(folder, port=port) as broker:
            print(f"Kafka is listening on {broker.address}. Ctrl-C stops it and deletes its data.", flush=True)
            sys.exit(f"Kafka ended by itself, with status {broker.wait()}")
    except (MissingToolError, RuntimeError, OSError) as error:
        sys.exit(f"Cannot run Kafka on port {port}: {error}")


if __name__ == "__main__":
    main()
