"""A script that runs a command until its own standard input closes, and then removes a folder.

Usage: node_guard.py FOLDER COMMAND...

The system closes the input when the process that holds its other end dies, however it dies.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading

STOP_SECONDS = 5.0


def guard(folder: str, command: list[str]) -> None:
    for kind in (signal.SIGINT, signal.SIGTERM):  # sent to a whole process group, they must not end the guard
        signal.signal(kind, lambda *_: None)
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    threading.Thread(target=_stop_at_end_of_input, args=(process,), daemon=True).start()
    process.wait()
    shutil.rmtree(folder, ignore_errors=True)


def _stop_at_end_of_input(process: subprocess.Popen) -> None:
    os.read(sys.stdin.fileno(), 1)
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()


if __name__ == "__main__":
    guard(sys.argv[1], sys.argv[2:])
