"""Multipath, fading, noise and radio faults on a sample stream."""

import sys
from typing import Any

import numpy as np
from gnuradio.afdm.blocks.base import (
    BUFFER_SAMPLES,
    Block,
    buffered_frames,
    channel_item,
    checked_waveform,
)
from gnuradio.afdm.channel import Channel, ChannelStream
from gnuradio.afdm.phy.waveform import Waveform

_SAMPLES, _STATES = 0, 1


class channel_emulator(Block):
    """Convolves a stream with a fading channel, and adds noise and a radio's faults.

    `model` and `settings` are those of `afdm.Channel`, or `model` is one. The other arguments are
    those of `afdm.ChannelStream`. With a `waveform`, an optional second output gives each frame's
    true channel and noise variance, for a detector. With None the block takes any signal.

    Tags keep their place; under a clock error they move with their samples.
    """

    def __init__(
        self,
        waveform: Waveform | None = None,
        model: str | Channel = "",
        *,
        snr_db: float = 15.0,
        signal_power: float = 1.0,
        seed: int | None = None,
        frame_sync: bool = False,
        **settings: Any,
    ) -> None:
        if isinstance(model, Channel):
            channel = Channel(**vars(model) | settings)
        else:
            channel = Channel(model, **settings)
        outputs, buffers = [np.dtype(np.complex64)], [BUFFER_SAMPLES]
        if waveform is not None:
            frames = buffered_frames(checked_waveform(waveform))
            outputs.append(channel_item(waveform))
            # Twice the frames, so that the samples are what waits for the detector.
            buffers = [frames * waveform.frame_len, 2 * frames]
        super().__init__("afdm_channel_emulator", [np.complex64], outputs, len(outputs) - 1)
        self._stream = ChannelStream(
            channel,
            waveform,
            snr_db=snr_db,
            signal_power=signal_power,
            seed=seed,
            frame_sync=frame_sync,
        )
        self._frame_len = waveform.frame_len if waveform else 1
        self._begun = 0
        self._unsent = np.zeros(0, np.complex64)
        self.reserve_output(*buffers)
        self.reserve_input(buffers[_SAMPLES])
        if seed is None:
            print(f"{self.name()}: seed {self.seed()}", file=sys.stderr)

    def seed(self) -> int:
        return self._stream.seed

    def bulk_delay(self) -> int:
        """Whole samples added to every path by the fractional-delay and resampling filters."""
        return self._stream.bulk_delay

    def snr_db(self) -> float:
        return self._stream.snr_db

    def set_snr_db(self, snr_db: float) -> None:
        self._stream.set_snr_db(snr_db)

    def set_max_doppler(self, max_doppler: float) -> None:
        self._stream.set_doppler(max_doppler=max_doppler)

    def set_doppler_hz(self, doppler_hz: float) -> None:
        self._stream.set_doppler(doppler_hz=doppler_hz)

    def set_speed_kmh(self, speed_kmh: float) -> None:
        self._stream.set_doppler(speed_kmh=speed_kmh)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._unsent) else 1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        has_states = len(outputs) > _STATES
        room = self._all_free_room(outputs[_SAMPLES]) if has_states else outputs[_SAMPLES]
        if not len(self._unsent):
            count = min(len(inputs[0]), len(room))
            if has_states:
                count = min(count, len(outputs[_STATES]) * self._frame_len - self._begun)
            # A frame that is cut is convolved twice, so end at a frame's end if there is one.
            if count > (excess := (self._begun + count) % self._frame_len):
                count -= excess
            self._begun = (self._begun + count) % self._frame_len
            self.copy_tags(count, self._stream.output_index, [_SAMPLES])
            self._unsent, states = self._stream.process_with_states(inputs[0][:count], has_states)
            self.consume(0, count)
            if has_states:
                outputs[_STATES][: len(states)] = states
                self.produce(_STATES, len(states))
        ready, self._unsent = self._unsent[: len(room)], self._unsent[len(room) :]
        room[: len(ready)] = ready
        self.produce(_SAMPLES, len(ready))

    def _all_free_room(self, offered: np.ndarray) -> np.ndarray:
        """The sample buffer's free part, beyond what the scheduler offers.

        It offers every port as many items as the fullest has room for. Beside a channel port,
        which holds one item a frame, that would be a frame or two of samples in each call.
        """
        limits = self.min_output_buffer(_SAMPLES), self.max_output_buffer(_SAMPLES)
        size = min((limit for limit in limits if limit > 0), default=0)  # the buffer has no less
        free = min(1 - self.buffer_fill()[1][_SAMPLES] - 1e-6, 0.5) * size
        return np.lib.stride_tricks.as_strided(offered, (max(int(free), len(offered)),))
