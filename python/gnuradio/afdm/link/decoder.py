"""Reads headers and payloads. The frames of many bursts share a call, to fill the core's lanes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from gnuradio.afdm.link import coding
from gnuradio.afdm.link.alignment import Aligner, Alignment
from gnuradio.afdm.link.buffer import SampleBuffer
from gnuradio.afdm.link.header import HEADER_BYTES, Header, UnknownFormat, parse_header
from gnuradio.afdm.link.layout import LEAD, Layout
from gnuradio.afdm.link.packet import Packet
from gnuradio.afdm.link.pulse import Samples
from gnuradio.afdm.link.search import Preamble
from gnuradio.afdm.link.tones import without_tones
from gnuradio.afdm.phy.detection import Detector
from gnuradio.afdm.phy.qam import BITS_PER_SYMBOL
from gnuradio.afdm.phy.result import Detection

# Even a still channel turns a little over a frame, from phase noise and leftover offset.
_LEAST_DOPPLER = 0.25
_TINY = 1e-30


@dataclass
class Burst:
    """A burst on its way through the receiver. `begin` and `end` are positions in the stream."""

    preamble: Preamble
    begin: int
    end: int  # of the header at first, and of the payload once the header is read
    alignment: Alignment  # with its time counted from `begin`
    mirrored: bool = False
    header: Header | None = None
    unknown_format: str = ""


class BurstDecoder:
    def __init__(
        self, layout: Layout, buffer: SampleBuffer, sample_rate: float, threads: int
    ) -> None:
        self._layout, self._buffer, self._sample_rate = layout, buffer, sample_rate
        self.aligner = Aligner(layout)
        doppler = max(layout.waveform.max_doppler, _LEAST_DOPPLER)
        self._detectors = {
            name: Detector(
                replace(layout.waveform, modulation=name, max_doppler=doppler),
                "ep-t",
                threads=threads,
            )
            for name in BITS_PER_SYMBOL
        }

    def read_headers(self, bursts: Sequence[Burst]) -> None:
        """Set each burst's `header` or `unknown_format`, unless it is unreadable."""
        self._try_headers(bursts, careful=False)
        failed = [burst for burst in bursts if not (burst.header or burst.unknown_format)]
        # The preamble is its own mirror image, so only the header can show swapped I and Q.
        mirrors = [
            replace(
                burst,
                mirrored=True,
                alignment=burst.alignment._replace(frequency=-burst.preamble.frequency),
            )
            for burst in failed
        ]
        self._try_headers(failed + mirrors, careful=True)
        for burst, mirror in zip(failed, mirrors, strict=True):
            if not burst.header and (mirror.header or mirror.unknown_format):
                vars(burst).update(vars(mirror))

    def read_payloads(self, bursts: Sequence[Burst]) -> list[Packet]:
        """One packet for each burst, which must have a header."""
        packets: dict[int, Packet] = {}
        headers = [burst.header for burst in bursts if burst.header]
        for modulation in {header.modulation for header in headers}:
            group = [i for i, header in enumerate(headers) if header.modulation == modulation]
            frames = [self._payload_frames(bursts[i], headers[i]) for i in group]
            detection = self._detectors[modulation](np.concatenate(frames))
            ends = np.cumsum([len(part) for part in frames])
            for i, part, end in zip(group, frames, ends, strict=True):
                rows = slice(end - len(part), end)
                packets[i] = self._packet(bursts[i], headers[i], detection, rows)
        return [packets[i] for i in range(len(bursts))]

    def _samples(self, burst: Burst, remove_tones: bool) -> Samples:
        samples = self._buffer.view(burst.begin, burst.end)
        if remove_tones:
            oversampling = self._layout.samples_per_symbol
            piece = 2 * self._layout.preamble_len * oversampling
            samples = without_tones(samples, piece, oversampling)
        return samples.conj() if burst.mirrored else samples

    def _try_headers(self, bursts: Sequence[Burst], careful: bool) -> None:
        if not bursts:
            return
        count, frames = self._layout.header_frames, []
        for burst in bursts:
            samples = self._samples(burst, careful or burst.preamble.beside_tones)
            if careful:
                burst.alignment = self.aligner.refine(samples, burst.alignment, count)
            frames.append(self.aligner.frames(samples, burst.alignment, 0, count))
        llrs = self._detectors["4qam"](np.concatenate(frames)).llr.reshape(len(bursts), -1)
        for burst, row in zip(bursts, llrs, strict=True):
            try:
                burst.header = parse_header(coding.decode(row, HEADER_BYTES, "conv", 0))
            except UnknownFormat as error:
                burst.unknown_format = str(error)

    def _payload_frames(self, burst: Burst, header: Header) -> Samples:
        first, count = self._layout.header_frames, self._layout.payload_frames(header)
        samples = self._samples(burst, remove_tones=True)
        burst.alignment = self.aligner.refine(samples, burst.alignment, first + count)
        return self.aligner.frames(samples, burst.alignment, first, count)

    def _packet(self, burst: Burst, header: Header, detection: Detection, rows: slice) -> Packet:
        payload, crc_ok = header.decode_payload(detection.llr[rows].ravel())
        waveform, at, estimate = self._layout.waveform, burst.alignment, detection.estimate
        assert estimate is not None
        powers, shifts = estimate.power[rows], estimate.mean_doppler[rows]
        power = float(powers.sum()) + _TINY
        shift = float(powers @ shifts) / power
        variance = float(powers @ (estimate.doppler_spread[rows] ** 2 + (shifts - shift) ** 2))
        spacing_hz = self._sample_rate / (waveform.n * at.step)
        return Packet(
            payload=payload,
            crc_ok=crc_ok,
            sequence=header.sequence,
            modulation=header.modulation,
            code=header.code,
            snr_db=10 * math.log10(power / (float(estimate.noise_var[rows].sum()) + _TINY)),
            freq_offset_hz=at.frequency * self._sample_rate + shift * spacing_hz,
            doppler_spread_hz=math.sqrt(variance / power) * spacing_hz,
            clock_ppm=(at.step / self._layout.samples_per_symbol - 1) * 1e6,
            level_db=10 * math.log10(power / len(powers)),
            swapped_iq=burst.mirrored,
            position=burst.begin + round(at.time - LEAD * at.step),
            symbols=detection.symbols[rows, waveform._data].ravel(),
        )
