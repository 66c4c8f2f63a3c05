"""Past each limit comes a message that names it, before any large amount of time or memory."""

import json
import resource
import subprocess
import sys

import pytest

REFUSALS = {
    "Waveform(n=65537)": "from 2 to 65536",
    "Waveform(n=10**30)": "from 2 to 65536",
    "Waveform(cpp_len=256)": "from 0 to 255",
    "Waveform(max_doppler=129)": "to 128",
    "Waveform(65536, 32, pilots=True)": "cpp_len must be below 32",
    "Waveform(65536, 1, max_doppler=33, pilots=True)": "at most 32",
    "Waveform(cpp_len=100, pilots=True)": "n must be at least",
    "Waveform.for_channel(1e9, 1e-5, 1e6)": "no n leaves room",
    "propagate(Waveform(65536, 40), [0] * 65576, Paths([1], [32], [0]))": "below 32",
    "channel_matrix(Waveform(4097), Paths([1], [0], [0]))": "4096",
    "detector(Waveform(4097), 'ep-dense')": "at most 4096",
    "detector(Waveform(4097), 'ep-t-paper')": "at most 4096",
    "detector(Waveform(4097), 'ep-af-paper')": "at most 4096",
    "detector(Waveform(), iterations=1001)": "to 1000",
    "detector(Waveform(), threads=1025)": "to 1024",
    "detector(Waveform(65536, 30, max_doppler=30000))": "the limit is 1,048,576",
    "Channel(num_paths=2049).waveform(8192)": "2048",
    "Channel(num_paths=10**12)": "from 1 to",
    "Channel('tdl-a', delay_spread=1)": "the limit is 65,536",
    "Channel('tdl-a', delay_spread=1e-3).waveform()": "needs a prefix of 37,096 samples",
    "Channel(paths={'delay': range(1025), 'gain': [1] * 1025})": "1 to 1024 paths",
    "Channel(paths='/dev/zero')": "at most 1,048,576 bytes",
    "Channel(clock_ppm=10001)": "to 10000",
    "channel_emulator(paths={'delay': [40 * k + .5 for k in range(99)], 'gain': [1] * 99})": "2048",
    "channel_emulator(None, 'eva', doppler_hz=2e6)": "half the sample rate",
    "channel_emulator(Waveform(16384, 16), 'eva', max_doppler=129)": "at most 128",
    "channel_emulator(None, 'awgn', snr_db=-301)": "from -300",
    "Channel(freq_offset_hz=2e6)": "to 1920000",
    "Channel(iq_gain_db=21)": "to 20",
    "Channel(iq_phase_deg=-46)": "from -45",
    "ChannelStream(Channel('awgn'), seed=2**128)": "seed",
    "detect(Waveform(4096), [0] * 4104, Paths([1], [8], [0]), 1, 'ep-t-paper', k=99)": "most 512",
    "detect(Waveform(), [0] * 264, Paths([1], [0], [0.5]), 1, 'ep-af')": "ep-t",
    "ber_sweep('0:100:1e-9')": "1,000 SNRs",
    "ber_sweep(range(10**12))": "1,000 SNRs",
    "ber_sweep([201])": "to 200",
    "ber_sweep('0:99.9:0.1', 'ep-t,mmse,mrc', '4qam,16qam,64qam,256qam')": "10,000 points",
    "ber_sweep([0], max_frames=10**12 + 1)": "max_frames",
    "ber_sweep([0], Curve('mmse', label='x' * 201))": "200 printable",
    "ber_sweep([0], workers=1025)": "to 1024",
    "SweepResult.load('/dev/zero')": "32 MiB",
    "link.Transmitter().burst(bytes(8193))": "8192 bytes",
    "link.Transmitter(samples_per_symbol=33)": "to 32",
    "link.Receiver(Waveform(256, 20, pilots=True), samples_per_symbol=32)": "8,388,608",
}
ATTEMPT = """
import json, sys
from gnuradio import afdm
from gnuradio.afdm import link

for call in json.load(sys.stdin):
    try:
        eval(call, {name: getattr(afdm, name) for name in dir(afdm)} | {"link": link})
        print("accepted", flush=True)
    except ValueError as error:
        print(error, flush=True)
"""


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (1 << 29, 1 << 29))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


@pytest.fixture(scope="module")
def answers():
    """From one process, which has 512 MiB and 20 s of processor time for them all."""
    done = subprocess.run(
        [sys.executable, "-c", ATTEMPT],
        input=json.dumps(list(REFUSALS)),
        capture_output=True,
        text=True,
        preexec_fn=cap,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return dict(zip(REFUSALS, done.stdout.splitlines(), strict=True))


@pytest.mark.parametrize("call", REFUSALS)
def test_it_is_refused(answers, call):
    assert REFUSALS[call] in answers[call]
