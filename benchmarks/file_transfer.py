"""`afdm tx` and `afdm rx` as processes, with default settings.

A 1 MB file crosses ZeroMQ on loopback, with each end started first. Then `rx` reads two noisy
recordings, one ten times as long as the other, which should take ten times the CPU time in the
same memory. The exit status is 1 if a file does not arrive whole.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

AFDM = [sys.executable, "-m", "gnuradio.afdm.cli"]
HEAD_START_SECONDS = 3


def start(*words):
    command = [*AFDM, *map(str, words), "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def finish(process):
    """Its result, CPU seconds and peak memory in MB."""
    with process.stdout:
        result = json.load(process.stdout)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(process.args[3:])} ended with status {process.returncode}")
    return result, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def make_file(folder, size):
    (folder / "out").unlink(missing_ok=True)
    (folder / "in").write_bytes(np.random.default_rng(size).bytes(size))


def check_file(folder):
    if (folder / "out").read_bytes() != (folder / "in").read_bytes():
        sys.exit("the file arrived changed")


def over_zeromq(folder, first):
    make_file(folder, 10**6)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
    words = {"tx": [folder / "in", "--to", address]}
    words["rx"] = ["--from", address, "--output", folder / "out"]
    processes = {first: start(first, *words.pop(first))}
    time.sleep(HEAD_START_SECONDS)
    processes |= {name: start(name, *rest) for name, rest in words.items()}
    (heard, rx_cpu, _), (sent, tx_cpu, _) = finish(processes["rx"]), finish(processes["tx"])
    check_file(folder)
    print(
        f"ZeroMQ, {first} first: 1 MB whole, {heard['packets_ok']} packets ok, "
        f"{heard['packets_failed']} failed; {sent['seconds']:.1f} s of signal took "
        f"{tx_cpu:.1f} CPU-s to send and {rx_cpu:.1f} to receive"
    )


def from_recording(folder, size):
    make_file(folder, size)
    sent, *_ = finish(
        start("tx", folder / "in", "--to", folder / "x.sigmf-meta", "--format", "sc8")
    )
    rng = np.random.default_rng(0)
    with (folder / "x.sigmf-data").open("r+b") as file:
        while block := file.read(1 << 16):  # small: a child's peak memory starts from ours
            noisy = np.frombuffer(block, np.int8) + rng.normal(0, 3.2, len(block))  # 20 dB
            file.seek(-len(block), os.SEEK_CUR)
            file.write(noisy.round().clip(-128, 127).astype(np.int8).tobytes())
    _, cpu, memory = finish(
        start("rx", "--from", folder / "x.sigmf-meta", "--output", folder / "out")
    )
    check_file(folder)
    print(f"Recording of {sent['seconds']:6.1f} s: {cpu:5.1f} CPU-s, {memory:.0f} MB")
    return cpu, memory


def main():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as name:
        for first in ("tx", "rx"):
            over_zeromq(Path(name), first)
        idle, short, long = (from_recording(Path(name), size) for size in (0, 500_000, 5_000_000))
    print(
        f"Ten times as long: {long[0] / short[0]:.1f} times the CPU time "
        f"({(long[0] - idle[0]) / (short[0] - idle[0]):.1f} without the start-up), "
        f"{long[1] / short[1]:.2f} times the memory"
    )


if __name__ == "__main__":
    main()
