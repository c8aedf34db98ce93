"""Runs the real `flight-udf` program, and calls it with pyarrow."""

import json
import subprocess
import tempfile
import threading
from pathlib import Path

import pyarrow as pa
from pyarrow import flight

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "test" / "fixtures"

# Brings dist/ up to date with the source, so that no test runs a stale build.
subprocess.run(["node", str(ROOT / "scripts" / "build.js")], check=True)


class Server:
    """A server on a free port, for a `with` block. `logs` fills with its parsed log lines."""

    def __init__(self, *modules, args=(), listen="127.0.0.1:0", root=ROOT):
        """`root` is the built checkout whose program is run."""
        self._bin = ["node", str(Path(root) / "dist" / "flight-udf.js")]
        self._folder = tempfile.TemporaryDirectory(prefix="flight-udf-")
        self.data_dir = self._folder.name
        command = [
            *self._bin,
            "serve",
            "--listen",
            listen,
            "--data-dir",
            self.data_dir,
            *args,
            *map(str, modules),
        ]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.logs = []
        for line in self.process.stdout:
            self.logs.append(json.loads(line))
            if self.logs[-1]["msg"] == "listening":
                break
        else:
            raise RuntimeError(f"the server exited with {self.process.wait()}")
        self.address = self.logs[-1]["address"]
        threading.Thread(target=self._read_logs, daemon=True).start()
        self.client = self.connect()

    def _read_logs(self):
        for line in self.process.stdout:
            self.logs.append(json.loads(line))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        self.process.terminate()
        self.process.wait()
        self._folder.cleanup()

    def connect(self):
        return flight.connect(f"grpc://{self.address}")

    def cli(self, *words):
        command = [*self._bin, *map(str, words), "--server", self.address, "--data-dir", self.data_dir]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def exchange(self, *path):
        return self.client.do_exchange(flight.FlightDescriptor.for_path(*path))

    def call_batches(self, name, schema, batches):
        """Sends the batches in lock-step on one stream, and returns the replies as a table."""
        writer, reader = self.exchange(name)
        with writer:
            writer.begin(schema)
            replies = []
            for batch in batches:
                writer.write_batch(batch)
                replies.append(reader.read_chunk().data)
            writer.done_writing()
            return pa.Table.from_batches(replies, reader.schema)

    def call(self, name, *columns):
        batch = pa.record_batch(list(columns), names=[f"arg{i}" for i in range(len(columns))])
        return self.call_batches(name, batch.schema, [batch]).column(0).chunk(0)
