"""The AFDM waveform: its parameters, bit mapping and transforms."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gnuradio.afdm import _core
from gnuradio.afdm.phy import csi_layout, qam, sizing
from gnuradio.afdm.phy.checks import as_bits, as_frames, real_number, whole_number
from gnuradio.afdm.phy.execution import execution
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, init=False, repr=False)
class Waveform:
    """What transmitter and receiver agree on. Immutable.

    Args:
        n: Chirp subcarriers, and samples a frame without the prefix. Any size from 2 to 65,536.
        cpp_len: Samples of chirp-periodic prefix: the longest delay that a channel may have.
        modulation: 4qam (or qpsk), 16qam, 64qam or 256qam.
        max_doppler: The largest Doppler shift, in subcarrier spacings (sample rate / n).
        c1: Chirp rate in time. By default it keeps paths of different delay apart.
        c2: Chirp rate across bins, by default 1/(πn²). c1 = c2 = 0 is OFDM.
        pilots: Embed a pilot and its guard, so that `detect` can estimate the channel.

    Arrays are batches, (frames, length). A single frame, (length,), gives a single frame.
    """

    n: int
    cpp_len: int
    modulation: str
    max_doppler: float
    c1: float
    c2: float
    pilots: bool

    def __init__(
        self,
        n: int = 256,
        cpp_len: int = 8,
        modulation: str = "4qam",
        max_doppler: float = 1.0,
        c1: float | None = None,
        c2: float | None = None,
        pilots: bool = False,
    ) -> None:
        n = whole_number("n", n, 2, sizing.MAX_N)
        max_doppler = real_number("max_doppler", max_doppler, 0, n / 2)
        if pilots not in (True, False):
            raise ValueError(f"pilots must be True or False; got {pilots!r}")
        vars(self).update(
            n=n,
            cpp_len=whole_number("cpp_len", cpp_len, 0, n - 1),
            modulation=qam.modulation_name(modulation),
            max_doppler=max_doppler,
            c1=sizing.default_c1(n, max_doppler) if c1 is None else real_number("c1", c1),
            c2=sizing.default_c2(n) if c2 is None else real_number("c2", c2),
            pilots=bool(pilots),
        )
        if self.pilots:
            sizing.check_room_for_pilots(n, self.cpp_len, max_doppler, self.c1)

    @classmethod
    def for_channel(
        cls,
        sample_rate: float,
        delay_spread: float,
        doppler_hz: float,
        modulation: str = "4qam",
        n: int | None = None,
    ) -> Waveform:
        """A Waveform with pilots for physical needs. Its `overhead` says what they cost.

        Args:
            sample_rate: Hz, at one sample a symbol.
            delay_spread: Seconds from the first path to the last (not the RMS spread).
            doppler_hz: The largest Doppler shift.
            n: By default the smallest power of two, from 256, that spends at most 32% of its
                bins on the pilot and its guard.
        """
        n, cpp_len, max_doppler = sizing.fit_channel(sample_rate, delay_spread, doppler_hz, n)
        return cls(n, cpp_len, modulation, max_doppler, pilots=True)

    def __repr__(self) -> str:
        fields = [f"n={self.n}", f"cpp_len={self.cpp_len}", f"modulation={self.modulation!r}"]
        fields.append(f"max_doppler={self.max_doppler!r}")
        if self.c1 != sizing.default_c1(self.n, self.max_doppler):
            fields.append(f"c1={self.c1!r}")
        if self.c2 != sizing.default_c2(self.n):
            fields.append(f"c2={self.c2!r}")
        if self.pilots:
            fields.append("pilots=True")
        return f"Waveform({', '.join(fields)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Waveform, astuple(self)

    @property
    def frame_len(self) -> int:
        """Samples a frame, prefix included."""
        return self.cpp_len + self.n

    @property
    def bits_per_symbol(self) -> int:
        return qam.BITS_PER_SYMBOL[self.modulation]

    @property
    def symbols_per_frame(self) -> int:
        """Data symbols."""
        return self._data.stop - self._data.start

    @property
    def bits_per_frame(self) -> int:
        return self.symbols_per_frame * self.bits_per_symbol

    @property
    def data_bins(self) -> NDArray[np.intp]:
        """The bins that carry data. The pilot is in bin 0, with its guard on both sides."""
        return np.arange(self._data.start, self._data.stop)

    @property
    def overhead(self) -> float:
        """The share of a frame's samples spent on prefix, pilot and guard."""
        return 1 - self.symbols_per_frame / self.frame_len

    @property
    def constellation(self) -> NDArray[np.complex64]:
        """Point k carries the bits of k, most significant first."""
        return qam.constellation(self.bits_per_symbol)

    @property
    def csi_len(self) -> int:
        """Complex numbers in one item of the blocks' channel port."""
        return csi_layout.item_length(self.cpp_len, self.max_doppler)

    def map(self, bits: ArrayLike) -> NDArray[np.complex64]:
        """Bits (frames, bits_per_frame) -> AF-domain symbols (frames, n), with any pilot."""
        rows, single = as_frames("bits", as_bits("bits", bits), self.bits_per_frame, np.uint8)
        symbols = qam.map_bits(rows, self.bits_per_symbol)
        return self.embed(symbols[0] if single else symbols)

    def embed(self, symbols: ArrayLike) -> NDArray[np.complex64]:
        """Data symbols (frames, symbols_per_frame) -> (frames, n), with any pilot."""
        frames, single = as_frames("symbols", symbols, self.symbols_per_frame)
        if self.pilots:
            data, frames = frames, np.zeros((len(frames), self.n), np.complex64)
            frames[:, self._data] = data
            # The pilot takes the energy of the empty bins, so the mean power stays 1.
            frames[:, 0] = math.sqrt(self.n - self.symbols_per_frame)
        return frames[0] if single else frames

    def modulate(self, x: ArrayLike) -> NDArray[np.complex64]:
        """s = Aᴴx with the chirp-periodic prefix: (frames, n) -> (frames, cpp_len + n)."""
        symbols, single = as_frames("x", x, self.n)
        samples = self._daft.modulate(symbols, self.cpp_len, self._execution())
        return samples[0] if single else samples

    def demodulate(self, r: ArrayLike) -> NDArray[np.complex64]:
        """y = Ar without the prefix: (frames, cpp_len + n) -> (frames, n)."""
        samples, single = as_frames("r", r, self.frame_len)
        symbols = self._daft.demodulate(samples, self.cpp_len, self._execution())
        return symbols[0] if single else symbols

    @cached_property
    def _data(self) -> slice:
        if not self.pilots:
            return slice(0, self.n)
        guard = sizing.guard_bins(self.n, self.cpp_len, self.c1)
        return slice(guard + 1, self.n - guard)

    @cached_property
    def _known(self) -> tuple[NDArray[np.uint8], NDArray[np.complex64]] | None:
        """Which bins hold no data, and what they hold."""
        if not self.pilots:
            return None
        mask = np.ones(self.n, np.uint8)
        mask[self._data] = 0
        return mask, self.embed(np.zeros(self.symbols_per_frame))

    @cached_property
    def _daft(self) -> _core.Daft:
        return _core.Daft(self.n, self.c1, self.c2)

    @cached_property
    def _workspace(self) -> _core.Workspace:
        return _core.Workspace()

    def _execution(self, threads: int = 1) -> _core.Execution:
        return execution(threads, self._workspace)
