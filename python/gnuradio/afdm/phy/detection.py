"""`detect`: checks its input and runs the chosen detector."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from gnuradio.afdm.phy.checks import as_frames, noise_variances, real_number, whole_number
from gnuradio.afdm.phy.detectors.base import Batch, Settings
from gnuradio.afdm.phy.detectors.registry import DETECTOR_NAMES as DETECTOR_NAMES
from gnuradio.afdm.phy.detectors.registry import find_method
from gnuradio.afdm.phy.estimation import detect_with_pilots
from gnuradio.afdm.phy.execution import MAX_THREADS
from gnuradio.afdm.phy.paths import Paths, as_channels, check_waveform
from gnuradio.afdm.phy.result import Detection, blank
from gnuradio.afdm.phy.waveform import Waveform
from numpy.typing import ArrayLike

MAX_ITERATIONS = 1000


class Detector:
    """A detector with checked settings. See `detect` for the arguments."""

    def __init__(
        self,
        waveform: Waveform,
        detector: str | Callable[..., Any] = "auto",
        iterations: int | None = None,
        damping: float | None = None,
        threads: int = 1,
        **options: Any,
    ) -> None:
        check_waveform(waveform)
        self.waveform = waveform
        self.method = find_method(detector)
        if iterations is not None:
            iterations = whole_number("iterations", iterations, 1, MAX_ITERATIONS)
        if damping is not None and not 0 < real_number("damping", damping) <= 1:
            raise ValueError(f"damping must be above 0 and at most 1; got {damping!r}")
        self.settings = Settings(
            iterations,
            damping,
            whole_number("threads", threads, 1, MAX_THREADS),
            self.method.checked_options(options),
        )
        self.method.check_waveform(waveform)

    @property
    def name(self) -> str:
        return self.method.name

    def __call__(
        self,
        r: ArrayLike,
        paths: Paths | ArrayLike | None = None,
        noise_var: ArrayLike | None = None,
    ) -> Detection:
        waveform = self.waveform
        received, single = as_frames("r", r, waveform.frame_len)
        frames = len(received)
        noise = None if noise_var is None else noise_variances(noise_var, frames)
        if paths is None:
            if not waveform.pilots:
                raise ValueError("paths must be given, unless the Waveform has pilots=True")
            return detect_with_pilots(waveform, received, noise, self.method, self.settings, single)
        if noise is None:
            raise ValueError("noise_var must be given with paths: a variance of at least 0")
        batch = Batch(waveform, received, as_channels(waveform, paths, frames), noise)
        soft = self.method.run(batch, self.settings) if frames else blank(0, waveform.n)
        return Detection(waveform, soft, single)


def detect(
    waveform: Waveform,
    r: ArrayLike,
    paths: Paths | ArrayLike | None = None,
    noise_var: ArrayLike | None = None,
    detector: str | Callable[..., Any] = "auto",
    *,
    iterations: int | None = None,
    damping: float | None = None,
    threads: int = 1,
    **options: Any,
) -> Detection:
    """Detects a batch of frames. A frame's result does not depend on the others.

    Args:
        r: Received samples, (frames, cpp_len + n).
        paths: The channel: Paths, or per-sample taps (frames, taps, n). Leave it out to estimate
            it from the Waveform's pilots.
        noise_var: The complex noise variance, for all frames or each. Estimated if left out
            together with `paths`.
        detector: A name from docs/detectors.md, or your own function.
        iterations: The most that a frame may take. By default the detector's own.
        damping: The weight of each new EP message, above 0 and at most 1.
        threads: Splits the batch.
        options: Settings that only some detectors have.
    """
    return Detector(waveform, detector, iterations, damping, threads, **options)(
        r, paths, noise_var
    )
