"""A sweep with ep-t beside ep-t alone, on the same frames of the paper's channel.

The figures are frames for each second of CPU time, that of worker processes included, so they are
those of one core. The detector alone gets its input ready made, in the batch size that suits it
best. A sweep also makes the bits, the channel and the noise, counts errors and saves a file.
"""

import resource
import statistics
import tempfile
import time
from pathlib import Path

from gnuradio import afdm
from gnuradio.afdm.channel import noise_variance, random_bits
from gnuradio.afdm.phy.detection import Detector

SEED = 1
REPEATS = 5
STORED_FRAMES = 8192
BATCHES = (256, 1024, 8192)
# SNRs, frames a point, workers
CASES = {
    "0:20:2 dB, in one process": (range(0, 21, 2), 16_384, 1),
    "0:20:2 dB, two workers": (range(0, 21, 2), 65_536, 2),
    "14 dB only, in one process": ([14], 131_072, 1),
    "30 dB only, in one process": ([30], 131_072, 1),
}


def cpu_seconds():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def detector_rate(snrs):
    channel = afdm.Channel()
    waveform = channel.waveform()
    detector = Detector(waveform, "ep-t")
    bits = random_bits(SEED, 0, STORED_FRAMES, waveform.bits_per_frame)
    faded, paths = channel.fade(waveform, waveform.modulate(waveform.map(bits)), SEED)
    seconds = dict.fromkeys(BATCHES, 0.0)
    for noise_var in map(noise_variance, snrs):
        received = channel.receive(faded, noise_var, SEED)
        for size in BATCHES:
            parts = [slice(start, start + size) for start in range(0, STORED_FRAMES, size)]
            inputs = [(received[part], paths[part], noise_var) for part in parts]
            started = cpu_seconds()
            for arguments in inputs:
                detector(*arguments)
            seconds[size] += cpu_seconds() - started
    return len(snrs) * STORED_FRAMES / min(seconds.values())


def sweep_rate(snrs, frames, workers):
    with tempfile.TemporaryDirectory() as folder:
        settings = {"seed": SEED, "workers": workers, "out": Path(folder, "ber.csv")}
        started = cpu_seconds()
        result = afdm.ber_sweep(snrs, "ep-t", frame_errors=None, max_frames=frames, **settings)
        return sum(point.frames for point in result.points) / (cpu_seconds() - started)


def main():
    sweep_rate([14], 256, 1)  # imports
    print(f"{'frames a CPU-second':<30}{'ep-t alone':>12}{'sweep':>10}{'ratio':>8}")
    for name, (snrs, frames, workers) in CASES.items():
        runs = [(detector_rate(snrs), sweep_rate(snrs, frames, workers)) for _ in range(REPEATS)]
        alone, swept = map(statistics.median, zip(*runs, strict=True))
        ratios = [sweep / detector for detector, sweep in runs]
        print(
            f"{name:<30}{alone:>12,.0f}{swept:>10,.0f}{statistics.median(ratios):>8.2f}"
            f"  ({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


if __name__ == "__main__":
    main()
