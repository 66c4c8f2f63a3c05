import numpy as np
import pytest
from gnuradio import afdm

TIMES = np.arange(20_000)


def tone(frequency, times=TIMES):
    return np.exp(2j * np.pi * frequency * times)


def impair(samples, **faults):
    return afdm.ChannelStream(afdm.Channel("awgn", sample_rate=1e6, **faults), seed=1).process(
        samples
    )


def test_a_positive_offset_raises_the_frequency():
    np.testing.assert_allclose(impair(tone(0.1), freq_offset_hz=2500), tone(0.1025), atol=1e-5)


@pytest.mark.parametrize("ppm", [-300, 40, 10_000])
@pytest.mark.parametrize("frequency", [0.01, -0.42])
def test_a_clock_error_stretches_time(ppm, frequency):
    received, ratio = impair(tone(frequency), clock_ppm=ppm), 1 + ppm * 1e-6
    assert abs(len(received) - len(TIMES) * ratio) <= 1
    expected = tone(frequency, np.arange(len(received)) / ratio - 16)
    np.testing.assert_allclose(received[40:], expected[40:], atol=1e-3)


def test_phase_noise_walks_as_its_linewidth_says():
    received = impair(np.ones(400_000), phase_noise_hz=200)
    np.testing.assert_allclose(np.abs(received), 1, atol=1e-6)
    for lag in (1, 50):
        steps = np.angle(received[lag:] * received[:-lag].conj())
        assert np.var(steps) == pytest.approx(2 * np.pi * 200e-6 * lag, rel=0.05)


@pytest.mark.parametrize(("gain_db", "phase_deg"), [(1, 0), (0, 5), (-0.5, -2)])
def test_iq_imbalance_gives_the_textbook_image(gain_db, phase_deg):
    received = impair(tone(0.1), iq_gain_db=gain_db, iq_phase_deg=phase_deg)
    wanted, image = (abs(np.vdot(tone(f), received)) ** 2 for f in (0.1, -0.1))
    gain = 10 ** (gain_db / 20)
    cross = 2 * gain * np.cos(np.radians(phase_deg))
    assert image / wanted == pytest.approx((1 + gain**2 - cross) / (1 + gain**2 + cross), rel=1e-3)
    assert np.std(received.real) / np.std(received.imag) == pytest.approx(gain, rel=1e-4)


def test_dc_comes_before_clipping():
    received = impair([0, 2 - 2j, 0.6], dc_offset=0.5j + 0.5, clip_level=1)
    np.testing.assert_array_equal(received, [0.5 + 0.5j, 1 - 1j, 1 + 0.5j])


def test_a_synchronised_receiver_starts_again_at_each_frame():
    waveform, times = afdm.Waveform(n=200, cpp_len=20), np.arange(-20, 200)
    channel = afdm.Channel("awgn", sample_rate=1e6, freq_offset_hz=1e3, clock_ppm=1000)
    sent = np.tile(tone(0.2, times), (3, 1))
    received = afdm.ChannelStream(channel, waveform, seed=0, frame_sync=True).process(sent.ravel())
    np.testing.assert_array_equal(received, channel.fade(waveform, sent, 0)[0].ravel())
    expected = tone(0.2, times / 1.001) * tone(1e-3, times)
    np.testing.assert_allclose(received[-200:-16], expected[20:-16], atol=1e-3)


def test_nan_samples_harm_nothing_beyond_the_filters():
    samples = tone(0.1)
    samples[100] = np.nan
    channel = afdm.Channel("eva", clock_ppm=20, phase_noise_hz=1, iq_gain_db=1, clip_level=2)
    assert np.isfinite(afdm.ChannelStream(channel, seed=0).process(samples)[200:]).all()
