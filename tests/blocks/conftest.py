"""Runs blocks between vector sources and sinks."""

import numpy as np
import pmt
import pytest
from gnuradio import afdm, blocks, gr

_SUFFIXES = {np.dtype(np.uint8): "b", np.dtype(np.float32): "f", np.dtype(np.complex64): "c"}


class Graph(gr.top_block):
    def source(self, data, chunk=None, tags=(), vlen=1):
        """Gives `data` in pieces of at most `chunk` items, with a tag at each index of `tags`."""
        data = np.asarray(data).reshape(-1)
        marks = [
            gr.python_to_tag((at, pmt.intern("at"), pmt.from_long(at), pmt.PMT_F)) for at in tags
        ]
        source = getattr(blocks, f"vector_source_{_SUFFIXES[data.dtype]}")(data, False, vlen, marks)
        if not chunk:
            return source
        # A tagged vector source gives all or nothing, so another block does the cutting.
        cutter = blocks.copy(data.itemsize)
        cutter.set_max_noutput_items(chunk)
        self.connect(source, cutter)
        return cutter

    def sink(self, port, dtype=np.complex64, vlen=1):
        sink = getattr(blocks, f"vector_sink_{_SUFFIXES[np.dtype(dtype)]}")(vlen)
        self.connect(port, sink)
        return sink

    def through(self, block, data, chunk=None, tags=(), dtype=np.complex64):
        """Runs one block, and returns its output and {a tag's first index: its offset now}."""
        self.connect(self.source(data, chunk, tags), block)
        sink = self.sink(block, dtype)
        afdm.run(self)
        return np.array(sink.data(), dtype), {pmt.to_long(t.value): t.offset for t in sink.tags()}


@pytest.fixture
def graph():
    return Graph()


@pytest.fixture(scope="session")
def new_graph():
    return Graph
