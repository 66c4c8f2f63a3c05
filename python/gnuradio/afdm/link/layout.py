"""The link's waveform, and where everything lies in a burst. Lengths are in symbols."""

import math
from dataclasses import replace

import numpy as np
from gnuradio.afdm.link.coding import coded_bits
from gnuradio.afdm.link.header import HEADER_BYTES, MAX_PAYLOAD, PAYLOAD_CRC_BYTES, Header
from gnuradio.afdm.phy.checks import real_number, whole_number
from gnuradio.afdm.phy.qam import BITS_PER_SYMBOL
from gnuradio.afdm.phy.waveform import Waveform
from numpy.typing import NDArray

DEFAULT_WAVEFORM = Waveform(256, 7, "4qam", max_doppler=1.024, pilots=True)
LEAD = 16
TAIL = 64
MAX_SAMPLES_PER_SYMBOL = 32
MAX_BURST_SAMPLES = 1 << 23
SHORTEST_PREFIX = 4
_HEADER_COPIES = 2


def link_waveform(
    sample_rate: float = 1e6,
    samples_per_symbol: int = 2,
    delay_spread: float = 2.51e-6,
    doppler_hz: float = 2000.0,
    modulation: str = "4qam",
    n: int | None = None,
) -> Waveform:
    """A Waveform for the link. The defaults, which suit EVA, give DEFAULT_WAVEFORM.

    Args:
        delay_spread: Seconds from the first path to the last.
        doppler_hz: The largest Doppler shift. A carrier offset does not count.
        n: By default as `Waveform.for_channel` chooses.
    """
    rate = real_number("sample_rate", sample_rate, 1) / _checked_oversampling(samples_per_symbol)
    # The shaped pulse dies away a symbol sooner than the sinc that for_channel allows for.
    delay = max(real_number("delay_spread", delay_spread, 0) - 1 / rate, 0)
    doppler = max(real_number("doppler_hz", doppler_hz, 0), 1e-6 * rate)
    return Waveform.for_channel(rate, delay, doppler, modulation, n)


class Layout:
    """Zeros, preamble, header frames, payload frames, zeros."""

    def __init__(self, waveform: Waveform | None, samples_per_symbol: int) -> None:
        self.waveform = waveform = DEFAULT_WAVEFORM if waveform is None else waveform
        _check_waveform(waveform)
        self.samples_per_symbol = _checked_oversampling(samples_per_symbol)
        # As long as this, the preamble places a burst well inside the pilot's Doppler range.
        self.preamble_len = 1 << max(8, math.ceil(math.log2(2 / abs(waveform.c1)) - 1e-9))
        self.header_waveform = replace(waveform, modulation="4qam")
        self.header_frames = self._frames(_HEADER_COPIES * coded_bits(HEADER_BYTES, "conv"), "4qam")
        longest = self.burst_len(Header("4qam", "conv", MAX_PAYLOAD, 0)) * self.samples_per_symbol
        if longest > MAX_BURST_SAMPLES:
            raise ValueError(
                f"the longest burst would have {longest:,} samples, and the limit is "
                f"{MAX_BURST_SAMPLES:,}: use fewer samples_per_symbol, or a waveform with less "
                f"overhead than {waveform.overhead:.0%}"
            )

    def payload_frames(self, header: Header) -> int:
        bits = coded_bits(header.length + PAYLOAD_CRC_BYTES, header.code)
        return self._frames(bits, header.modulation)

    def frame_start(self, frame: int) -> int:
        """From the preamble's first symbol. Frame 0 is the header's first."""
        return self.preamble_len + frame * self.waveform.frame_len

    def burst_len(self, header: Header) -> int:
        """The zeros at the end let a receiver finish with no sample from after the burst."""
        end = self.frame_start(self.header_frames + self.payload_frames(header))
        return LEAD + max(end, 3 * self.preamble_len) + self.waveform.cpp_len + TAIL

    def chirp(self) -> NDArray[np.complex128]:
        """A rising chirp. The preamble is its sum with the falling one."""
        times = np.arange(self.preamble_len) - self.preamble_len // 2
        return np.exp(1j * np.pi * times**2 / self.preamble_len)

    def _frames(self, bits: int, modulation: str) -> int:
        return -(-bits // (self.waveform.symbols_per_frame * BITS_PER_SYMBOL[modulation]))


def _checked_oversampling(samples_per_symbol: int) -> int:
    return whole_number("samples_per_symbol", samples_per_symbol, 2, MAX_SAMPLES_PER_SYMBOL)


def _check_waveform(waveform: Waveform) -> None:
    if not isinstance(waveform, Waveform):
        raise TypeError(f"waveform must be an afdm.Waveform or None, not {type(waveform).__name__}")
    if not waveform.pilots:
        raise ValueError("the link estimates the channel, so its waveform needs pilots=True")
    if waveform.cpp_len < SHORTEST_PREFIX:
        raise ValueError(
            f"the link needs cpp_len of at least {SHORTEST_PREFIX}, to hold the pulse's tails; "
            f"got {waveform.cpp_len}"
        )
    if abs(2 * waveform.n * waveform.c1) < 3 - 1e-6:
        raise ValueError(
            "the link needs max_doppler above 0, and c1 of at least 3/(2n), to tell a frequency "
            f"offset from a delay; got max_doppler={waveform.max_doppler:g}, c1={waveform.c1:g}"
        )
