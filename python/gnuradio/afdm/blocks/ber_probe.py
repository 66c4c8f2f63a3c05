"""Counts bit and frame errors against a reference stream."""

import sys
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio.afdm.blocks.base import INPUT_SAMPLES, Block, buffered_frames, checked_waveform
from gnuradio.afdm.phy.waveform import Waveform

_RECEIVED, _REFERENCE = 0, 1
_STATS = pmt.intern("stats")
_NEARLY_FULL = 0.75
_LONGEST_BACKLOG = 1 << 28


class ErrorCounts(NamedTuple):
    bits: int = 0
    bit_errors: int = 0
    frames: int = 0
    frame_errors: int = 0

    @property
    def ber(self) -> float:
        return self.bit_errors / max(self.bits, 1)

    @property
    def fer(self) -> float:
        return self.frame_errors / max(self.frames, 1)


class ber_probe(Block):
    """Compares received bits (input 0) with the bits sent (input 1), one a byte, in order.

    The counts can be read at any time. They also leave the `stats` port as a dictionary, four
    times a second and when the stream ends. The optional output gives the BER so far after each
    frame, for a number sink. Both rates are 0 until something has been counted.
    """

    def __init__(self, waveform: Waveform) -> None:
        waveform = checked_waveform(waveform)
        super().__init__("afdm_ber_probe", [np.uint8, np.uint8], [np.float32], optional_outputs=1)
        self._frame_bits = waveform.bits_per_frame
        self._counts = ErrorCounts()
        self._reset_wanted = False
        self._bits_into_frame = 0
        self._errors_in_frame = 0
        self._backlog: deque[np.ndarray] = deque()
        self._backlog_bits = 0
        self._has_warned = False
        self.reserve_input(buffered_frames(waveform, INPUT_SAMPLES) * self._frame_bits)
        self.add_message_output("stats")
        self._listeners: list[Any] = []

    def counts(self) -> ErrorCounts:
        """All four counts, from one instant."""
        return ErrorCounts() if self._reset_wanted else self._counts

    def bits(self) -> int:
        return self.counts().bits

    def bit_errors(self) -> int:
        return self.counts().bit_errors

    def frames(self) -> int:
        return self.counts().frames

    def frame_errors(self) -> int:
        return self.counts().frame_errors

    def ber(self) -> float:
        return self.counts().ber

    def fer(self) -> float:
        return self.counts().fer

    def reset(self, *_cause: object) -> None:
        """Count again from zero. GRC passes the variables whose change has caused it."""
        self._reset_wanted = True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # When frames are lost the reference runs ahead. Left in its buffer, it would block the
        # source that it shares with the modulator, and so the bits that we are waiting for.
        if self._backlog_bits < _LONGEST_BACKLOG and self._reference_is_blocked():
            return [0, 2]
        return [1, 1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        received, reference = inputs
        if not len(received):
            # One bit stays behind, or the scheduler would take the reference to have ended.
            self._backlog.append(reference[:-1].copy())
            self._backlog_bits += len(reference) - 1
            self.consume(_REFERENCE, len(reference) - 1)
            if self._backlog_bits >= _LONGEST_BACKLOG:
                self._warn_of_backlog()
            return
        most = len(received)
        if outputs:
            most = min(most, len(outputs[0]) * self._frame_bits - self._bits_into_frame)
        from_backlog = bool(self._backlog)
        sent = self._take_backlog(most) if from_backlog else reference[:most]
        running_ber = self._count(received[: len(sent)] != sent)
        if not from_backlog:
            self.consume(_REFERENCE, len(sent))
        self.consume(_RECEIVED, len(sent))
        if outputs:
            outputs[0][: len(running_ber)] = running_ber
            self.produce(0, len(running_ber))
        if self.report_is_due():
            self._report()
            self._hide_listeners()

    def on_start(self) -> None:
        # The scheduler ends a port's listeners before it tells the block that the stream is over,
        # so they would miss the final counts. It sees them only while a report goes out.
        self._listeners = []
        listeners = self.message_subscribers(_STATS)
        while pmt.is_pair(listeners):
            self._listeners.append(pmt.car(listeners))
            listeners = pmt.cdr(listeners)
        self._hide_listeners()

    def on_stop(self) -> None:
        self._report()
        if self.detail().done():
            self.notify_msg_neighbors()

    def _hide_listeners(self) -> None:
        for listener in self._listeners:
            self.message_port_unsub(_STATS, listener)

    def _reference_is_blocked(self) -> bool:
        return self.buffer_fill()[0][_REFERENCE] > _NEARLY_FULL

    def _warn_of_backlog(self) -> None:
        # Not a failure: a reference with a source of its own may wait for as long as it likes.
        if not self._has_warned:
            self._has_warned = True
            print(
                f"{self.name()}: the reference is {_LONGEST_BACKLOG:,} bits ahead of the received "
                "stream, and now waits for it",
                file=sys.stderr,
            )

    def _take_backlog(self, most: int) -> np.ndarray:
        oldest = self._backlog.popleft()
        if len(oldest) > most:
            self._backlog.appendleft(oldest[most:])
        self._backlog_bits -= min(most, len(oldest))
        return oldest[:most]

    def _count(self, wrong: np.ndarray) -> np.ndarray:
        """Add a run of comparisons, and return the BER at the end of each frame it completes."""
        if self._reset_wanted:
            self._counts, self._reset_wanted = ErrorCounts(), False
        old, start = self._counts, self._bits_into_frame
        frames, self._bits_into_frame = divmod(start + len(wrong), self._frame_bits)
        places = np.flatnonzero(wrong)
        errors = np.bincount((places + start) // self._frame_bits, minlength=frames + 1)
        bits_so_far = old.bits - start + self._frame_bits * np.arange(1, frames + 1)
        running_ber = (old.bit_errors + np.cumsum(errors[:frames])) / bits_so_far
        errors[0] += self._errors_in_frame
        self._errors_in_frame = int(errors[frames])
        self._counts = ErrorCounts(
            old.bits + len(wrong),
            old.bit_errors + len(places),
            old.frames + frames,
            old.frame_errors + int(np.count_nonzero(errors[:frames])),
        )
        return running_ber

    def _report(self) -> None:
        for listener in self._listeners:
            self.message_port_sub(_STATS, listener)
        counts = self.counts()
        self.publish("stats", {**counts._asdict(), "ber": counts.ber, "fer": counts.fer})
