"""Several detectors at once, and calls from other threads while they run."""

import threading

import numpy as np
from gnuradio import afdm
from gnuradio.afdm.blocks.base import channel_item
from gnuradio.afdm.channel import random_bits
from gnuradio.afdm.phy import csi


def test_detectors_that_share_a_waveform_give_their_own_results_while_settings_change(graph):
    waveform = afdm.Waveform(n=128, cpp_len=9, pilots=True)
    bits = random_bits(1, 0, 1500, waveform.bits_per_frame)
    paths = {"delay": [0, 2.5], "power_db": [0, -3]}
    emulator = afdm.channel_emulator(waveform, paths=paths, snr_db=5, max_doppler=1, seed=1)
    emulator.set_max_noutput_items(3000)
    source, probe = graph.source(bits), afdm.ber_probe(waveform)
    graph.connect(source, afdm.modulator(waveform), emulator)
    detectors = [
        afdm.detector(waveform, "ep-t", csi="known", threads=2),
        afdm.detector(waveform, "mmse", csi="known"),
        afdm.detector(waveform, "ep-t"),
    ]
    for detector in detectors:
        graph.connect(emulator, detector)
    for detector in detectors[:2]:
        graph.connect((emulator, 1), (detector, 1))
    graph.connect(detectors[0], probe)
    graph.connect(source, (probe, 1))
    sinks = [graph.sink(detector, np.uint8) for detector in detectors]
    samples, states = graph.sink(emulator), graph.sink((emulator, 1), vlen=waveform.csi_len)

    ended, rng, counts = threading.Event(), np.random.default_rng(0), []

    def meddle():
        while not ended.wait(0.001):
            emulator.set_snr_db(rng.uniform(0, 10))
            emulator.set_max_doppler(rng.uniform(0, 1))
            counts.append(probe.counts())
            probe.reset()
            detectors[2].stats()

    meddler = threading.Thread(target=meddle)
    meddler.start()
    try:
        afdm.run(graph)
    finally:
        ended.set()
        meddler.join()

    received = np.reshape(samples.data(), (len(bits), -1))
    items = np.reshape(states.data(), (len(bits), *channel_item(waveform).shape))
    taps, noise_var = csi.unpack(waveform, items)
    assert len(np.unique(noise_var)) > 1
    assert all(count.bit_errors <= count.bits for count in counts)
    # Each frame has the noise and the taps that its item tells of, whenever the setters came.
    noise = received - afdm.propagate(waveform, waveform.modulate(waveform.map(bits)), taps)
    ratios = np.mean(np.abs(noise[:, waveform.cpp_len :]) ** 2, axis=1) / noise_var
    assert ratios.min() > 0.6 and ratios.max() < 1.5
    expected = [
        afdm.detect(waveform, received, taps, noise_var, "ep-t"),
        afdm.detect(waveform, received, taps, noise_var, "mmse"),
        afdm.detect(waveform, received, detector="ep-t"),
    ]
    for sink, result in zip(sinks, expected, strict=True):
        np.testing.assert_array_equal(sink.data(), result.bits.reshape(-1))
