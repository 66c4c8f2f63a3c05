"""Bytes to the bits of whole frames and back: code, repetition, interleaver and scrambler."""

import math
from functools import cache, lru_cache

import numpy as np
from gnuradio.afdm import _core
from numpy.typing import NDArray

CODES = ("conv", "none")
POLYNOMIALS = (109, 79)
TAIL_BITS = 6
NOISE_PERIOD = (1 << 15) - 1
_NOISE_SEED = "101101000111101"

Bits = NDArray[np.uint8]


def coded_bits(size: int, code: str) -> int:
    """How many bits `size` bytes become."""
    return 2 * (8 * size + TAIL_BITS) if code == "conv" else 8 * size


def convolve(bits: Bits) -> Bits:
    """gr-fec's terminated K = 7 code: bit d of a polynomial takes the input of d steps ago."""
    steps = len(bits) + TAIL_BITS
    coded = np.zeros((len(POLYNOMIALS), steps), np.uint8)
    for output, polynomial in zip(coded, POLYNOMIALS, strict=True):
        for delay in range(TAIL_BITS + 1):
            if polynomial >> delay & 1:
                output[delay : delay + len(bits)] ^= bits
    return coded.T.ravel()


def encode(data: bytes, code: str, slots: int, scrambler_start: int) -> Bits:
    """The `slots` bits that carry `data`. The coded bits repeat to fill them."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    sent = np.empty(slots, np.uint8)
    sent[_interleaver(slots)] = np.resize(convolve(bits) if code == "conv" else bits, slots)
    return sent ^ pseudo_noise(scrambler_start, slots)


def decode(llrs: NDArray[np.float32], size: int, code: str, scrambler_start: int) -> bytes:
    """The likeliest `size` bytes, from the LLRs of all the bits that `encode` gave."""
    flips = pseudo_noise(scrambler_start, len(llrs)).astype(np.uint32) << 31
    ordered = (llrs.view(np.uint32) ^ flips).view(np.float32).take(_interleaver(len(llrs)))
    count = coded_bits(size, code)
    whole = len(llrs) - len(llrs) % count
    soft = ordered[:whole].reshape(-1, count).sum(axis=0)
    soft[: len(llrs) - whole] += ordered[whole:]
    bits = _core.viterbi_decode(soft, 8 * size) if code == "conv" else soft > 0
    return np.packbits(bits).tobytes()


def pseudo_noise(start: int, count: int) -> Bits:
    """Part of the endless sequence p[i] = p[i − 14] xor p[i − 15]."""
    start %= NOISE_PERIOD
    if count <= NOISE_PERIOD:
        return _two_periods()[start : start + count]
    return np.resize(_two_periods()[start : start + NOISE_PERIOD], count)


@cache
def _two_periods() -> Bits:
    bits = [int(digit) for digit in _NOISE_SEED]
    while len(bits) < NOISE_PERIOD:
        bits.append(bits[-14] ^ bits[-15])
    periods = np.tile(np.array(bits, np.uint8), 2)
    periods.flags.writeable = False
    return periods


@lru_cache(maxsize=16)
def _interleaver(slots: int) -> NDArray[np.intp]:
    """Where each bit goes. A golden-section stride spreads any run of bits evenly over a burst."""
    stride = slots * 381_966 // 1_000_000
    while math.gcd(stride, slots) != 1:
        stride += 1
    return (np.arange(slots, dtype=np.int64) * stride % slots).astype(np.intp)
