"""Detectors that choose their domain frame by frame."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from gnuradio.afdm.phy.detectors import ep_af, ep_t
from gnuradio.afdm.phy.detectors.af_band import find_layout
from gnuradio.afdm.phy.detectors.base import Batch, Method, Settings
from gnuradio.afdm.phy.result import Soft, merge
from gnuradio.afdm.phy.sizing import MAX_BAND_ENTRIES

# Whole Doppler shifts widen the AF band, and its cost grows with the square of the width.
WIDEST_AUTOMATIC_BAND = 64


def _run_auto(batch: Batch, settings: Settings) -> Soft:
    waveform = batch.waveform
    widest = min(max(WIDEST_AUTOMATIC_BAND, waveform.cpp_len), MAX_BAND_ENTRIES // waveform.n - 1)
    return _split_by_domain(batch, settings, widest)


def _run_mmse(batch: Batch, settings: Settings) -> Soft:
    """The first EP step with the exact trace is the unbiased LMMSE estimate.

    Chirps all see the same gain, so one factor a frame removes the bias. Static OFDM, whose matrix
    is diagonal, needs one a bin.
    """
    first_step = replace(settings, iterations=1, options={"shortcuts": False})
    if batch.waveform.c1 != 0:
        return ep_t.run(batch, first_step)
    return _split_by_domain(batch, first_step, widest=0)


def _split_by_domain(batch: Batch, settings: Settings, widest: int) -> Soft:
    layout = find_layout(batch.waveform, batch.channels)
    if layout is None or not (in_af := layout.banded & (layout.shape[:, 2] <= widest)).any():
        return ep_t.run(batch, settings)
    parts = list(ep_af.run_frames(batch, settings, layout, in_af))
    if not in_af.all():
        rest = np.flatnonzero(~in_af)
        parts.append((rest, ep_t.run(batch.select(rest), settings)))
    return merge(batch.frames, batch.waveform.n, parts)


AUTO = Method("auto", _run_auto, ep_t.EP_T.options)
MMSE = Method("mmse", _run_mmse)
