"""The channel emulator beside GNU Radio's selective_fading_model, on EVA at 500 km/h.

Each runs alone in a flowgraph between a null source and a null sink. The figure is samples for
each second of CPU time, so it is that of one thread.
"""

import statistics
import time

import numpy as np
from gnuradio import afdm, blocks, channels, gr
from gnuradio.afdm.channel.profiles import LTE

SAMPLE_RATE = 3.84e6
DOPPLER_HZ = 1853.0
REPEATS = 5


def ours(waveform, model="eva"):
    doppler = {"doppler_hz": DOPPLER_HZ} if model == "eva" else {}
    return afdm.channel_emulator(waveform, model, sample_rate=SAMPLE_RATE, seed=1, **doppler)


def stock():
    """With its default 8 sinusoids a path, and the 17 taps that we use within a prefix."""
    delays = np.array(LTE["eva"].delays) * 1e-9 * SAMPLE_RATE + 3
    magnitudes = 10 ** (np.array(LTE["eva"].powers_db) / 20)
    doppler = DOPPLER_HZ / SAMPLE_RATE
    return channels.selective_fading_model(8, doppler, False, 0, 1, delays, magnitudes, 17)


def samples_per_second(block, samples):
    graph, size = gr.top_block(), gr.sizeof_gr_complex
    graph.connect(
        blocks.null_source(size), blocks.head(size, samples), block, blocks.null_sink(size)
    )
    started = time.process_time()
    afdm.run(graph)
    return samples / (time.process_time() - started)


def main():
    cases = {
        "selective_fading_model, EVA (no noise)": (stock, 300_000),
        "channel_emulator, EVA, any stream": (lambda: ours(None), 10_000_000),
        "channel_emulator, EVA, AFDM frames": (lambda: ours(afdm.Waveform(cpp_len=16)), 10_000_000),
        "channel_emulator, the paper's channel": (lambda: ours(afdm.Waveform(), ""), 20_000_000),
    }
    reference = None
    for name, (make, samples) in cases.items():
        rates = [samples_per_second(make(), samples) / 1e6 for _ in range(REPEATS)]
        median = statistics.median(rates)
        reference = reference or median
        spread = f"({min(rates):.2f} to {max(rates):.2f})"
        print(f"{name:<40}{median:7.2f} MS/s {spread:<20}{median / reference:6.1f}x")


if __name__ == "__main__":
    main()
