"""A link without a flowgraph, at 1 MS/s."""

import numpy as np
from gnuradio.afdm import Channel, ChannelStream
from gnuradio.afdm.link import Receiver, Transmitter

SYMBOL_ENERGY = 0.125


def payloads(count, size=100, seed=0):
    generator = np.random.default_rng(seed)
    return [generator.bytes(size) for _ in range(count)]


def bursts(sent, *settings, **named):
    transmitter = Transmitter(*settings, **named)
    return [transmitter.burst(payload) for payload in sent]


def air(pieces, snr_db=np.inf, model="awgn", seed=1, energy=SYMBOL_ENERGY, **faults):
    channel = Channel(model, sample_rate=1e6, **faults)
    stream = ChannelStream(channel, snr_db=snr_db, signal_power=energy, seed=seed)
    return stream.process(np.concatenate(pieces))


def tone(count, hertz, db_over_noise, snr_db):
    power = SYMBOL_ENERGY * 10 ** ((db_over_noise - snr_db) / 10)
    return np.sqrt(power) * np.exp(2j * np.pi * hertz * 1e-6 * np.arange(count))


def delayed(samples, delay):
    turns = np.fft.fftfreq(len(samples)) * delay
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * turns))


def receive(samples, *settings, **named):
    receiver = Receiver(*settings, **named)
    return receiver.feed(samples) + receiver.flush(), receiver


def assert_all_arrive(sent, samples, *settings, **named):
    packets, receiver = receive(samples, *settings, **named)
    assert [packet.payload for packet in packets] == sent
    assert receiver.counters.packets_failed == 0
    return packets
