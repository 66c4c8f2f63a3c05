"""The GRC definitions make the blocks that Python makes, and catch impossible settings."""

import ast
import inspect
from pathlib import Path

import numpy as np
import pytest
from gnuradio import afdm, gr
from gnuradio.afdm.channel import MODEL_NAMES
from gnuradio.afdm.phy.detection import DETECTOR_NAMES
from gnuradio.grc.core.platform import Platform

ROOT = Path(__file__).parents[2]
BLOCKS = ["modulator", "demodulator", "channel_emulator", "ep_af_detector", "ep_t_detector",
          "detector", "ber_probe"]  # fmt: skip


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    library = tmp_path_factory.mktemp("blocks")
    stock = Path(gr.prefix()) / "share/gnuradio/grc/blocks"
    for path in [stock / "options.block.yml", *stock.glob("*.domain.yml"), *ROOT.glob("grc/*.yml")]:
        (library / path.name).symlink_to(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gnuradio.grc.core.Constants.CACHE_FILE", str(library / "cache.json"))
        platform = Platform(version=gr.version(), version_parts=gr.version().split(".")[:3])
        platform.build_library([str(library)])
    return platform


def drop(platform, name, waveform_settings=None, **settings):
    """A block on a canvas beside a Waveform, as GRC has it and as its generated code makes it."""
    graph = platform.make_flow_graph()
    for key, values in [("afdm_waveform", waveform_settings or {}), (f"afdm_{name}", settings)]:
        block = graph.new_block(key)
        for parameter, value in {"id": f"{key}_0", **values}.items():
            block.params[parameter].set_value(value)
    graph.rewrite()
    graph.validate()
    errors = [text for _, text in block.iter_error_messages() if "not connected" not in text]
    names = {"afdm": afdm, "afdm_waveform_0": graph.namespace["afdm_waveform_0"]}
    return block, errors, None if errors else eval(block.templates.render("make"), names)


def item_sizes(ports):
    return [port.item_size for port in ports if port.domain == "stream"]


@pytest.mark.parametrize("name", BLOCKS)
def test_defaults_are_valid_and_equal_pythons(platform, name):
    block, errors, made = drop(platform, name)
    assert errors == [] and block.parent.namespace["afdm_waveform_0"] == afdm.Waveform()
    signature = inspect.signature(afdm.detector if name.startswith("ep") else type(made))
    call = ast.parse(block.templates.render("make"), mode="eval").body
    for keyword in call.keywords:
        if keyword.arg in signature.parameters:
            assert ast.literal_eval(keyword.value) == signature.parameters[keyword.arg].default
    if name == "channel_emulator":
        assert made._stream.channel == afdm.Channel()


@pytest.mark.parametrize("pilots", ["False", "True"])
@pytest.mark.parametrize("csi", ["auto", "known"])
@pytest.mark.parametrize(
    ("llr", "symbols"), [("True", "False"), ("False", "True"), ("True", "True")]
)
def test_a_detectors_ports_follow_its_settings(platform, pilots, csi, llr, symbols):
    block, _, made = drop(
        platform, "detector", {"pilots": pilots}, csi=csi, llr=llr, symbols=symbols
    )
    assert item_sizes(block.active_sinks) == made.input_signature().sizeof_stream_items()
    assert item_sizes(block.active_sources) == made.output_signature().sizeof_stream_items()


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_every_channel_model_and_its_callbacks(platform, model):
    block, _, made = drop(platform, "channel_emulator", {"cpp_len": "32"}, model=model)
    for callback in block.templates.render("callbacks"):
        getattr(made, callback.partition("(")[0])(ast.literal_eval(callback.partition("(")[2][:-1]))
    samples = np.ones(600)
    channel = afdm.Channel(model, paths=made._stream.channel.paths)
    stream = afdm.ChannelStream(channel, afdm.Waveform(cpp_len=32), snr_db=15, seed=made.seed())
    np.testing.assert_array_equal(made._stream.process(samples), stream.process(samples))


def test_every_detector_is_offered(platform):
    offered = drop(platform, "detector")[0].params["detector"].options
    assert set(map(repr, DETECTOR_NAMES)) <= set(offered)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("modulator", {"waveform": "5"}, "isinstance"),
        ("detector", {"csi": "estimated"}, "pilots"),
        ("channel_emulator", {"model": "eva"}, "prefix_needed"),
        ("channel_emulator", {"num_paths": "10"}, "cpp_len"),
        ("channel_emulator", {"waveform": "None"}, "waveform is not None"),
    ],
)
def test_impossible_settings_are_caught_while_editing(platform, name, settings, cause):
    assert cause in " ".join(drop(platform, name, **settings)[1])
