"""Square Gray QAM of unit mean power, as in 3GPP TS 38.211 §5.1."""

from __future__ import annotations

import numpy as np
from gnuradio.afdm import _core
from gnuradio.afdm.phy.checks import choose, contiguous
from numpy.typing import NDArray

BITS_PER_SYMBOL = {"4qam": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def modulation_name(modulation: object) -> str:
    """One of BITS_PER_SYMBOL's keys, from spellings such as QPSK and 16-QAM."""
    if isinstance(modulation, str) and modulation.lower().endswith(("-qam", "_qam")):
        modulation = modulation[:-4] + "qam"
    name = choose("modulation", modulation, [*BITS_PER_SYMBOL, "qpsk"])
    return "4qam" if name == "qpsk" else name


def map_bits(bits: NDArray[np.uint8], bits_per_symbol: int) -> NDArray[np.complex64]:
    """(..., count · bits_per_symbol) -> (..., count)"""
    symbols = _core.map_bits(contiguous(bits, np.uint8).reshape(-1, bits_per_symbol))
    return symbols.reshape(*bits.shape[:-1], bits.shape[-1] // bits_per_symbol)


def constellation(bits_per_symbol: int) -> NDArray[np.complex64]:
    """Point k carries the bits of k, most significant first."""
    labels = np.arange(1 << bits_per_symbol, dtype=np.uint8)[:, None]
    return map_bits(np.unpackbits(labels, axis=1)[:, -bits_per_symbol:], bits_per_symbol)[:, 0]


def hard_bits(symbols: NDArray[np.complex64], bits_per_symbol: int) -> NDArray[np.uint8]:
    """The bits of the nearest points: (..., count) -> (..., count · bits_per_symbol)."""
    bits = _core.slice_symbols(contiguous(symbols, np.complex64), bits_per_symbol)
    return bits.reshape(*symbols.shape[:-1], symbols.shape[-1] * bits_per_symbol)


def llrs(
    symbols: NDArray[np.complex64], variances: NDArray[np.float32], bits_per_symbol: int
) -> NDArray[np.float32]:
    """Max-log log P(1)/P(0), exact for 4-QAM, shaped like hard_bits().

    `variances` broadcasts to (..., count, 2): the error's real and imaginary part.
    """
    per_part = np.empty((*symbols.shape, 2), np.float32)
    per_part[...] = np.maximum(variances, 1e-20)
    values = _core.symbol_llrs(
        contiguous(symbols, np.complex64), per_part.reshape(-1, 2), bits_per_symbol
    )
    return values.reshape(*symbols.shape[:-1], symbols.shape[-1] * bits_per_symbol)
