"""The file blocks, against the commands, and the flowgraphs in apps/ that use them."""

import runpy
from pathlib import Path

import pytest
from gnuradio import afdm as library
from gnuradio import blocks, gr

APPS = Path(__file__).parents[2] / "apps"


def run(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    library.run(graph)


def test_the_block_sends_what_the_command_sends(afdm, message):
    run(library.file_transmitter("in", repeat=2), sink := blocks.file_sink(8, "block.cf32"))
    sink.close(), sink.do_update()
    afdm("tx in --to command.cf32 --repeat 2")
    assert Path("block.cf32").read_bytes() == Path("command.cf32").read_bytes()


def test_the_block_receives_from_the_command_whole_or_apart(afdm, message, capfd):
    afdm("tx in --to x.cf32")
    run(blocks.file_source(8, "x.cf32", False, 0, 30_000), cut := library.file_receiver("out"))
    assert not cut.complete() and cut.status().startswith("38%; 1 ok")
    assert "972-2499" in capfd.readouterr().err and not Path("out").exists()
    run(blocks.file_source(8, "x.cf32"), whole := library.file_receiver("out"))
    assert whole.complete() and Path("out").read_bytes() == message


def test_a_missing_file_or_folder_is_refused_at_once(tmp_path):
    with pytest.raises(ValueError, match="file to send"):
        library.file_transmitter(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match="nowhere"):
        library.file_receiver(tmp_path / "nowhere" / "out")


def test_the_demo_sends_a_file_through_fading(message, tmp_path, capfd):
    assert runpy.run_path(str(APPS / "afdm_send_emulated.py"))["main"](tmp_path / "in") == 0
    assert "whole" in capfd.readouterr().out
