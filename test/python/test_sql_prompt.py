"""The prompt of flight-udf-sql, on a real terminal."""

import fcntl
import os
import pty
import re
import select
import signal
import subprocess
import termios
import time

import pytest
from harness import FIXTURES, ROOT, Server

SQL = ROOT / "client" / "target" / "debug" / "flight-udf-sql"
CTRL_C, CTRL_D, UP = "\x03", "\x04", "\x1b[A"
PATIENCE = 60


class Terminal:
    def __init__(self, server, history):
        self.keyboard, screen = pty.openpty()
        self.process = subprocess.Popen(
            [SQL, "--server", server.address, "--format", "csv"],
            stdin=screen,
            stdout=screen,
            stderr=screen,
            env={"TERM": "xterm", "FLIGHT_UDF_HISTORY": str(history)},
            start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),  # noqa: PLW1509
        )
        os.close(screen)
        self.unread = b""

    def __enter__(self):
        self.press("", until="sql> ")
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self.keyboard)

    def read(self, awaited="more"):
        assert select.select([self.keyboard], [], [], PATIENCE)[0], f"no {awaited!r} in {self.unread!r}"
        self.unread += os.read(self.keyboard, 4096)

    def press(self, keys, *, until=""):
        os.write(self.keyboard, keys.encode())
        while until.encode() not in self.unread:
            self.read(until)
        if until:
            self.unread = self.unread.partition(until.encode())[2]

    def run(self, keys, *, shows):
        self.press(keys, until=shows)
        self.press("", until="sql> ")


@pytest.fixture(scope="module")
def server():
    with Server(
        FIXTURES / "sql" / "pipeline.js", FIXTURES / "sql" / "costly.js", args=["--workers", "1"]
    ) as running:
        yield running


def wait_for_hanging_calls(server, *, any_left):
    deadline = time.monotonic() + PATIENCE
    command = [SQL, "--server", server.address, "--format", "csv", "-c", "SELECT hanging() > 0"]
    while subprocess.check_output(command, text=True).split()[-1] != str(any_left).lower():
        assert time.monotonic() < deadline


def test_statements_span_lines_survive_errors_and_are_remembered(server, tmp_path):
    with Terminal(server, tmp_path / "history") as terminal:
        terminal.run("SELECT nonsense;\r", shows="error: ")
        terminal.run("SELECT chr(27) AS a;\r", shows="a\r\n\\u001b\r\n")
        terminal.press("SELECT 'abandoned\r", until="...> ")
        terminal.press(CTRL_C, until="sql> ")
        terminal.press("SELECT jitter(6) * 7\r", until="...> ")
        terminal.run("AS answer;\r", shows="answer\r\n42\r\n")
        terminal.press(CTRL_D)
        assert terminal.process.wait(PATIENCE) == 0
    with Terminal(server, tmp_path / "history") as terminal:
        terminal.run(UP + "\r", shows="answer\r\n42\r\n")


@pytest.mark.parametrize("pipelining", ["true", "false"])
def test_ctrl_c_cancels_the_query_and_its_calls(server, tmp_path, pipelining):
    with Terminal(server, tmp_path / "history") as terminal:
        terminal.run(
            f"SET flight_udf_pipeline.enabled = {pipelining}; SELECT 1 AS ok;\r", shows="ok\r\n1\r\n"
        )
        terminal.press("SELECT sum(hang_from(value, 0)) FROM range(1000000);\r")
        wait_for_hanging_calls(server, any_left=True)
        terminal.run(CTRL_C, shows="cancelled")
        terminal.run("SELECT jitter(5) AS alive;\r", shows="alive\r\n5\r\n")
        if pipelining == "true":
            wait_for_hanging_calls(server, any_left=False)


ERASE_LINE = "\r\x1b[K"


def held_query(gate):
    """It stays in the middle of its one batch until the file `gate` exists."""
    return f"SELECT sum(wait_at(value, 150, '{gate}')) AS total FROM range(8000)"


def test_progress_is_shown_within_a_slow_batch_and_erased_before_the_result(server, tmp_path):
    with Terminal(server, tmp_path / "history") as terminal:
        terminal.press(held_query(tmp_path / "gate") + ";\r", until=" s, wait_at: ")
        deadline = time.monotonic() + PATIENCE
        while not re.search(rb" s, wait_at: [1-9][\d,]* rows \([\d.,]+/s\)", terminal.unread):
            assert time.monotonic() < deadline, terminal.unread
            terminal.read()
        (tmp_path / "gate").touch()
        terminal.run("", shows=f"{ERASE_LINE}total\r\n31996000\r\n")


def test_progress_is_erased_when_a_query_is_cancelled(server, tmp_path):
    with Terminal(server, tmp_path / "history") as terminal:
        terminal.press(held_query(tmp_path / "gate") + ";\r", until=" s, wait_at: ")
        terminal.run(CTRL_C, shows=f"{ERASE_LINE}cancelled")
    (tmp_path / "gate").touch()


def test_progress_goes_only_to_a_terminal(server, tmp_path):
    gate = tmp_path / "gate"
    command = [SQL, "--server", server.address, "--format", "csv", "-c", held_query(gate)]
    keyboard, screen = pty.openpty()
    piped, watched = (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, env={"TERM": "xterm"})
        for stderr in (subprocess.PIPE, screen)
    )
    shown = b""
    while not re.search(rb"[2-9] s, wait_at", shown):
        assert select.select([keyboard], [], [], PATIENCE)[0], shown
        shown += os.read(keyboard, 4096)
    gate.touch()
    assert piped.communicate() == (b"total\n31996000\n", b"")
    assert watched.communicate() == (b"total\n31996000\n", None)
    while select.select([keyboard], [], [], 0.2)[0]:
        shown += os.read(keyboard, 4096)
    assert shown.endswith(ERASE_LINE.encode()) and b"\n" not in shown
    os.close(keyboard)
    os.close(screen)


def test_ctrl_c_ends_a_command_whose_output_nobody_reads(server):
    keyboard, screen = pty.openpty()
    command = [SQL, "--server", server.address, "--format", "csv", "-c", "SELECT * FROM range(100000000)"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=screen, env={"TERM": "xterm"}) as process:
        try:
            assert process.stdout.readline() == b"value\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) in (130, -signal.SIGINT)
        finally:
            process.kill()
            os.close(keyboard)
            os.close(screen)
