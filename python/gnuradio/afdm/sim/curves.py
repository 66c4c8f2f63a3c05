"""One curve of a sweep: a detector, its options, and the waveform that it receives."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio.afdm.phy.checks import choose, whole_number
from gnuradio.afdm.phy.detection import DETECTOR_NAMES
from gnuradio.afdm.phy.waveform import Waveform
from gnuradio.afdm.sim.user_functions import fingerprint, function_name, load_function

MOST_FRAMES = 10**12
LONGEST_LABEL = 200
WAVEFORMS = ("afdm", "ofdm", "ocdm")
_NAMES = (*DETECTOR_NAMES, "ep")
_TEXT_SETTINGS = ("label", "version")


class Curve:
    """A detector with its own settings, for `ber_sweep`.

    Args:
        detector: A name from docs/detectors.md, `ep` for the EP that is fair to this waveform on
            the sweep's channel, or your own function.
        waveform: afdm (the sweep's Waveform), ofdm (c1 = c2 = 0) or ocdm (c1 = c2 = 1/2n).
        label: Its name in tables, plots and files.
        max_frames: A lower frame limit than the sweep's, for a slow detector.
        csi: known or estimated. By default it is estimated if the Waveform has pilots.
        version: Stands for your function's code when a results file is resumed.
        options: As `detect` takes them: iterations, damping, k, band, …
    """

    def __init__(
        self,
        detector: str | Callable[..., Any],
        *,
        waveform: str = "afdm",
        label: str | None = None,
        max_frames: int | None = None,
        csi: str | None = None,
        version: str | None = None,
        **options: Any,
    ) -> None:
        self.detector: str | Callable[..., Any] = (
            detector if callable(detector) else choose("detector", detector, _NAMES)
        )
        self.waveform = choose("waveform", waveform, WAVEFORMS)
        self.max_frames = (
            None if max_frames is None else whole_number("max_frames", max_frames, 1, MOST_FRAMES)
        )
        self.csi = None if csi is None else choose("csi", csi, ("known", "estimated"))
        self.version = None if version is None else str(version)
        self.options = options
        self.label = checked_label(self._default_label() if label is None else label)

    def __repr__(self) -> str:
        return f"<Curve {self.label}>"

    def _name(self) -> str:
        return self.detector if isinstance(self.detector, str) else function_name(self.detector)

    def _default_label(self) -> str:
        shown = {name: _plain(value) for name, value in self.options.items()}
        shown |= {"csi": self.csi} if self.csi else {}
        parts = [self.waveform] if self.waveform != "afdm" else []
        parts += [self._name(), *(f"{name}={value}" for name, value in shown.items())]
        return ":".join(parts)[:LONGEST_LABEL]

    def _on(self, channel_moves: bool) -> Curve:
        """A copy, with `ep` decided.

        EP-T's one variance a frame suits AFDM, whose symbols all fade alike. With Doppler, those of
        OFDM and OCDM do not, and have no exact band either.
        """
        curve = copy.copy(self)
        if self.detector == "ep":
            curve.detector = "ep-dense" if channel_moves and self.waveform != "afdm" else "auto"
        return curve

    def _estimates(self, base: Waveform) -> bool:
        if self.csi == "estimated" and not base.pilots:
            raise ValueError("an estimated channel needs pilots: pilots=True, or --csi estimated")
        return base.pilots and self.csi != "known"

    def _waveform(self, base: Waveform, modulation: str) -> Waveform:
        if self.waveform == "afdm":
            return replace(base, modulation=modulation)
        if self._estimates(base):
            raise ValueError(
                f"{self.waveform} has no channel estimator; give this curve csi=known, "
                "as in ofdm:one-tap:csi=known"
            )
        rate = 0.0 if self.waveform == "ofdm" else 1 / (2 * base.n)
        return replace(base, modulation=modulation, c1=rate, c2=rate, pilots=False)

    def _settings(self, base: Waveform) -> dict[str, Any]:
        settings = {
            "label": self.label,
            "detector": self._name(),
            "waveform": self.waveform,
            "csi": "estimated" if self._estimates(base) else "known",
            "max_frames": self.max_frames,
            "options": {name: _plain(value) for name, value in self.options.items()},
        }
        if callable(self.detector):
            settings["version"] = self.version or fingerprint(self.detector)
        return settings


def checked_label(label: object) -> str:
    if not (isinstance(label, str) and label.isprintable() and 0 < len(label) <= LONGEST_LABEL):
        raise ValueError(
            f"a label must be 1 to {LONGEST_LABEL} printable characters; got {label!r:.80}"
        )
    return label


def as_curve(detector: object) -> Curve:
    if isinstance(detector, Curve):
        return detector
    if isinstance(detector, str):
        return _parse(detector)
    if callable(detector):
        return Curve(detector)
    raise ValueError(f"a detector must be a name, a function or an afdm.Curve; got {detector!r}")


def _parse(text: str) -> Curve:
    """`[ofdm:|ocdm:]DETECTOR[:option=value]…`, where DETECTOR may be `file.py:function`."""
    parts = [part.strip() for part in text.split(":")]
    names = [part for part in parts if "=" not in part or part.endswith(".py")]
    settings: dict[str, Any] = {}
    for name, _, value in (part.partition("=") for part in parts if part not in names):
        name = name.strip().lower().replace("-", "_")  # noqa: PLW2901
        if name in settings or name in ("detector", "self"):
            raise ValueError(f"{text!r} sets {name} twice")
        settings[name] = value if name in _TEXT_SETTINGS else _value(value)
    if names and names[0].lower() in WAVEFORMS:
        settings["waveform"] = names.pop(0).lower()
        names = names or ["one-tap" if settings["waveform"] == "ofdm" else "auto"]
    is_named = bool(names) and names[0].lower().replace("_", "-") in _NAMES
    if len(names) == 2 and not is_named:
        return Curve(load_function(*names), **settings)
    if len(names) != 1 or names[0].endswith(".py"):
        raise ValueError(
            f"{text!r} is not a detector like ep-t, ep-t:iterations=4, ofdm:one-tap "
            "or mine.py:function"
        )
    return Curve(names[0], **settings)


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def _plain(value: Any) -> Any:
    """Fit for JSON."""
    value = value.item() if isinstance(value, np.generic) else value
    is_finite = isinstance(value, float) and math.isfinite(value)
    return value if is_finite or isinstance(value, str | int | None) else fingerprint(value)
