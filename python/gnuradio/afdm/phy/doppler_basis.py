"""What the estimator assumes of a channel: a few functions of time for each tap."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# By bits a symbol: basis functions that hold less of a tap's power than this are left out.
WEAKEST_BASIS_DB = {2: -36, 4: -43, 6: -50, 8: -56}


class ChannelModel(NamedTuple):
    """See include/gnuradio/afdm/estimation.h."""

    basis: NDArray[np.float32]  # (n, size)
    basis_powers: NDArray[np.float32]
    data_echo: NDArray[np.float32]
    pilot_echo: NDArray[np.float32]


def doppler_basis(
    n: int, max_doppler: float, weakest_db: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The eigenfunctions (n, size) of Jakes fading over a frame, and their shares of its power."""
    rays = 8 + int(3 * max_doppler)
    dopplers = max_doppler * np.cos(np.pi / 2 * (np.arange(rays) + 0.5) / rays)
    phases = 2 * np.pi * np.outer(np.arange(n) - (n - 1) / 2, dopplers) / n
    functions, sizes, _ = np.linalg.svd(np.hstack([np.cos(phases), np.sin(phases)]), False)
    powers = sizes**2 / (n * rays)
    kept = powers > 10 ** (weakest_db / 10)
    return functions[:, kept] * np.sqrt(n), powers[kept]


@lru_cache(maxsize=16)
def channel_model(
    n: int, cpp_len: int, c1: float, max_doppler: float, bits: int, data_bins: tuple[int, int]
) -> ChannelModel:
    basis, powers = doppler_basis(n, max_doppler, WEAKEST_BASIS_DB[bits])
    # Where one bin's power lands: each delay moves it, and Doppler smears it.
    spread = np.zeros(n)
    for delay in range(cpp_len + 1):
        move = np.exp(-4j * np.pi * c1 * delay * np.arange(n))
        spread += np.abs(np.fft.fft(basis * move[:, None], axis=0)) ** 2 @ powers
    spread /= spread.sum()
    is_data = np.zeros(n)
    is_data[slice(*data_bins)] = 1
    data_echo = np.maximum(np.fft.ifft(np.fft.fft(spread) * np.fft.fft(is_data)).real, 0)
    arrays = basis, powers, data_echo, spread * (n - is_data.sum())
    return ChannelModel(*(np.ascontiguousarray(array, np.float32) for array in arrays))
