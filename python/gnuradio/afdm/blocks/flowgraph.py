"""What a flowgraph owes its Python blocks: keeping them alive, and ending when one fails.

GNU Radio holds a Python block by a borrowed pointer, so a block that is collected while it is
connected crashes the process. Importing this module makes `connect` and `msg_connect` note our
blocks, and the hierarchical blocks that may hold them, on the graph: they live as long as it does.
"""

import functools
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import gnuradio.gr as gr

_MEMBERS = "_afdm_members"
_PARENT = "_afdm_parent"
_DRAIN_SECONDS = 0.5


class FlowgraphError(RuntimeError):
    """A block failed while the flowgraph ran. The block's own exception is the cause."""


class Member:
    """A block that the graph it is connected in keeps alive."""

    failure: Exception | None = None


def run(top_block: gr.top_block, poll: Callable[[], None] | None = None) -> None:
    """Run a flowgraph to its end, and raise FlowgraphError if an AFDM block failed in it.

    `poll` is called ten times a second. Ctrl-C, or an exception from `poll`, stops the graph and
    is raised again, where `top_block.run()` would return as if the stream had ended.
    """
    ended = threading.Event()

    def wait() -> None:
        top_block.wait()
        ended.set()

    top_block.start()
    threading.Thread(target=wait, daemon=True).start()
    try:
        while not ended.wait(0.1):
            if poll is not None:
                poll()
    finally:
        if not ended.is_set():
            top_block.stop()
            ended.wait()
    for block in _blocks_in(top_block):
        if block.failure is not None:
            raise FlowgraphError(f"{block.name()}: {block.failure}") from block.failure


def stop_graph_of(block: Member) -> None:
    """Stop the whole graph around `block`, once what it had already written has drained."""
    graph: Any = block
    while (parent := vars(graph).get(_PARENT, lambda: None)()) is not None:
        graph = parent
    if isinstance(graph, gr.top_block):
        timer = threading.Timer(_DRAIN_SECONDS, _stop, [weakref.ref(graph)])
        timer.daemon = True
        timer.start()


def _stop(reference: Callable[[], Any]) -> None:
    if (graph := reference()) is not None:
        graph.stop()


def _blocks_in(graph: gr.hier_block2) -> Iterator[Any]:
    for member in vars(graph).get(_MEMBERS, {}).values():
        if isinstance(member, Member):
            yield member
        else:
            yield from _blocks_in(member)


def _keeping_members(connect: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(connect)
    def connect_and_keep(graph: gr.hier_block2, *points: Any, **named: Any) -> None:
        for point in (*points, *named.values()):
            block = point[0] if isinstance(point, tuple | list) and point else point
            if isinstance(block, Member | gr.hier_block2) and block is not graph:
                vars(graph).setdefault(_MEMBERS, {})[id(block)] = block
                vars(block)[_PARENT] = weakref.ref(graph)
        connect(graph, *points, **named)

    return connect_and_keep


gr.hier_block2.connect = _keeping_members(gr.hier_block2.connect)
gr.hier_block2.msg_connect = _keeping_members(gr.hier_block2.msg_connect)
