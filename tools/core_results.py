"""Run every detector, the LDPC decoder and the link on stored inputs, to compare two builds.

usage: core_results.py save FILE    make the inputs, and store them with this build's results
       core_results.py check FILE   run this build on them; exit 1 if it differs beyond rounding
"""

import platform
import sys
from collections.abc import Iterator, Mapping

import numpy as np
from gnuradio import afdm
from gnuradio.afdm.fec.ldpc import LdpcCode
from gnuradio.afdm.link import Receiver, Transmitter
from gnuradio.afdm.phy.detectors.registry import DETECTOR_NAMES

FRAMES = 12
NOISE_VARIANCE = 0.03
# Single precision, after ten iterations that each solve an ill-conditioned system.
TOLERANCE = 1e-3

PLAIN = afdm.Waveform(n=64, cpp_len=4, modulation="4qam", max_doppler=1.0)
PILOTED = afdm.Waveform(n=128, cpp_len=4, modulation="4qam", max_doppler=1.0, pilots=True)
WIDE = afdm.Waveform(n=256, cpp_len=32, modulation="4qam", max_doppler=1.0)
WIDE_PILOTED = afdm.Waveform(n=1024, cpp_len=32, modulation="4qam", max_doppler=0.1, pilots=True)
OTFS = afdm.OtfsWaveform(16, 4, cpp_len=4, modulation="16qam", max_doppler=1.0)
SLOW = afdm.Paths([0.7, 0.5j, -0.5], [0, 11, 30], [0.05, -0.03, 0.02])
MOVING = afdm.Paths([0.7, 0.5j, -0.5], [0, 1, 3], [0.9, -0.4, 0.2])
STATIC = afdm.Paths([0.7, 0.5j, -0.5], [0, 1, 3], [0, 0, 0])
# Name: the waveform, the channel, the detector's options, and whether it is told the channel.
CASES = {
    **{
        name: (PLAIN, STATIC if "af" in name else MOVING, {"detector": name}, True)
        for name in DETECTOR_NAMES
    },
    "estimated": (PILOTED, MOVING, {}, False),
    "fft solver": (WIDE, SLOW, {"detector": "ep-t", "solver": "fft"}, True),
    "fft estimated": (WIDE_PILOTED, SLOW, {"detector": "ep-t", "solver": "fft"}, False),
    "otfs": (OTFS, MOVING, {}, True),
}
CODES = {"ldpc graph 1": LdpcCode(4000, 6000), "ldpc graph 2": LdpcCode(300, 900)}
LINKS = {"link, MCS 3": 3, "link, MCS 8": 8}


def make_inputs() -> Iterator[tuple[str, np.ndarray]]:
    """Noisy frames for each detector, noisy LLRs for each code, and noisy bursts."""
    rng = np.random.default_rng(0)
    for name, (waveform, paths, _, _) in CASES.items():
        bits = rng.integers(0, 2, (FRAMES, waveform.bits_per_frame), np.uint8)
        clean = afdm.propagate(waveform, waveform.modulate(waveform.map(bits)), paths)
        noise = rng.normal(0, np.sqrt(NOISE_VARIANCE / 2), (*clean.shape, 2)) @ [1, 1j]
        yield name, (clean + noise).astype(np.complex64)
    for name, code in CODES.items():
        signs = 2.0 * code.encode(rng.integers(0, 2, (FRAMES, code.k), np.uint8)) - 1
        variance = 0.3 * code.n / code.k  # 2.2 dB a bit, where decoding takes several iterations
        received = rng.normal(signs, np.sqrt(variance))
        yield name, (2 * received / variance).astype(np.float32)
    for name, mcs in LINKS.items():
        sender = Transmitter(mcs=mcs)
        burst = np.convolve(np.pad(sender.burst(rng.bytes(500)), 1000), [0.8, 0, 0.6j])
        deviation = np.sqrt(sender.symbol_energy * NOISE_VARIANCE / 2)
        noise = rng.normal(0, deviation, (len(burst), 2)) @ [1, 1j]
        yield name, (burst + noise).astype(np.complex64)


def results(inputs: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """What this build makes of the inputs."""
    for name, (waveform, paths, options, is_told) in CASES.items():
        channel = (paths, NOISE_VARIANCE) if is_told else (None, None)
        found = afdm.detect(waveform, inputs[name], *channel, **options)
        yield f"{name}: bits", found.bits
        yield f"{name}: symbols", found.symbols
        yield f"{name}: llr", found.llr
    for name, code in CODES.items():
        decoded = code.decode(inputs[name], extrinsic=True)
        yield f"{name}: bits", decoded.bits
        yield f"{name}: iterations", decoded.iterations
        yield f"{name}: extrinsic", decoded.extrinsic
    for name in LINKS:
        (packet,) = Receiver().feed(inputs[name])
        yield f"{name}: bytes", np.frombuffer(packet.payload, np.uint8)
        yield f"{name}: symbols", packet.symbols


def flushes_denormals() -> bool:
    """Whether the core takes denormal numbers as zero, and leaves the caller's mode alone."""
    tiny = np.full((1, PLAIN.n), 1e-40, np.complex64)
    return not PLAIN.modulate(tiny).any() and bool((tiny * np.float32(0.5)).all())


def check(stored: Mapping[str, np.ndarray]) -> bool:
    """Print each result's largest difference, relative to its largest value."""
    agree = flushes_denormals()
    print(f"On {platform.machine()}; denormals are {'' if agree else 'NOT '}flushed.")
    for name, ours in results(stored):
        theirs = stored[name]
        difference = np.abs(ours.astype(complex) - theirs).max() / np.abs(theirs).max()
        is_close = difference <= (TOLERANCE if theirs.dtype.kind in "fc" else 0)
        print(f"{name:<28}{difference:8.1e}{'' if is_close else '  DIFFERS'}")
        agree &= bool(is_close)
    return agree


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["save", path]:
            made = dict(make_inputs())
            np.savez(path, **made, **dict(results(made)))
        case ["check", path]:
            sys.exit(0 if check(np.load(path)) else 1)
        case _:
            sys.exit(__doc__)
