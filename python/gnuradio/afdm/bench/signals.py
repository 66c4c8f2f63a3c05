"""Received frames to time the detectors on."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio.afdm.bench.timing import Case, Lap, timed
from gnuradio.afdm.channel import Channel, noise_variance, random_bits
from gnuradio.afdm.phy.detection import Detector
from gnuradio.afdm.phy.detectors.multiplications import multiplications
from gnuradio.afdm.phy.waveform import Waveform

SEED = 1


class Signal:
    """Random bits through one of the paper's channels. `settings` go to the Waveform."""

    def __init__(self, model: str, snr_db: float, frames: int, **settings: Any) -> None:
        channel = Channel(model)
        self.waveform: Waveform = channel.waveform(**settings)
        self.setting = f"{self.waveform.modulation}, {snr_db:g} dB"
        self.noise_var = noise_variance(snr_db)
        self.bits = random_bits(SEED, 0, frames, self.waveform.bits_per_frame)
        sent = self.waveform.modulate(self.waveform.map(self.bits))
        faded, self.paths = channel.fade(self.waveform, sent, SEED)
        self.received = channel.receive(faded, self.noise_var, SEED)

    def case(
        self,
        name: str,
        detector: str | None = None,
        *,
        frames: int | None = None,
        frames_a_call: int = 1024,
        known: bool = True,
        counted: bool = False,
        **options: Any,
    ) -> Case:
        """Samples and paths in, bits out, on the first `frames`. `name` may be the detector.

        `counted` adds the multiplications, which are known for 4-QAM near 14 dB.
        """
        detect = Detector(self.waveform, detector or name, **options)
        sent = self.bits[:frames]
        calls = []
        for first in range(0, len(sent), frames_a_call):
            rows = slice(first, min(first + frames_a_call, len(sent)))
            channel = (self.paths[rows], self.noise_var) if known else ()
            calls.append((self.received[rows], *channel))

        def decide(*arguments: Any) -> tuple[np.ndarray, np.ndarray]:
            detection = detect(*arguments)
            return detection.bits, detection.iterations

        def run() -> Lap:
            seconds, results = timed(lambda: [decide(*arguments) for arguments in calls])
            bits, iterations = map(np.concatenate, zip(*results, strict=True))
            figures = error_figures(np.count_nonzero(bits != sent), sent.size)
            if counted:
                figures["multiplications_per_frame"] = multiplications(
                    detect.name, self.waveform.n, self.waveform.cpp_len, iterations.mean()
                )
            return Lap(seconds, len(sent) * self.waveform.frame_len, len(sent), figures)

        return Case(name, self.setting, run)


def error_figures(errors: Any, bits: int) -> dict[str, float]:
    return {"ber": int(errors) / bits, "bit_errors": int(errors), "bits": bits}
