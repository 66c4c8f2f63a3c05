"""Detection from pilots: the core estimates channel and noise in turns with EP-T."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from gnuradio.afdm import _core
from gnuradio.afdm.phy.detectors import ep_t
from gnuradio.afdm.phy.detectors.base import Batch, Method, Settings
from gnuradio.afdm.phy.estimate import ChannelEstimate
from gnuradio.afdm.phy.result import Detection, Soft
from gnuradio.afdm.phy.waveform import Waveform
from numpy.typing import NDArray

TURNS = 12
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
def _channel_model(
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


def detect_with_pilots(
    waveform: Waveform,
    received: NDArray[np.complex64],
    least_noise: NDArray[np.float32] | None,
    method: Method,
    settings: Settings,
    single: bool,
) -> Detection:
    """Detectors other than EP-T run afterwards, on the channel that it has helped to estimate."""
    max_doppler = 0.0 if method.needs_af_band else waveform.max_doppler
    data_bins = waveform._data.start, waveform._data.stop
    model = _channel_model(
        waveform.n, waveform.cpp_len, waveform.c1, max_doppler, waveform.bits_per_symbol, data_bins
    )
    is_ep_t = method.name == "ep-t" or (method.name == "auto" and max_doppler > 0)
    arrays, coefficients, noise_var, error_var = _core.detect_with_pilots(
        waveform._daft,
        received,
        waveform.cpp_len,
        *model,
        np.zeros(len(received), np.float32) if least_noise is None else least_noise,
        waveform._known,
        (settings if is_ep_t else Settings()).for_core(waveform, TURNS, ep_t.DAMPING),
        waveform._execution(settings.threads),
    )
    soft = Soft(*arrays)
    estimate = ChannelEstimate(coefficients, model.basis, noise_var)
    if len(received) and not is_ep_t:
        soft = method.run(
            Batch(waveform, received, estimate.taps(), noise_var + error_var), settings
        )
    if single:
        estimate = ChannelEstimate(coefficients[0], model.basis, noise_var[0])
    return Detection(waveform, soft, single, estimate)
