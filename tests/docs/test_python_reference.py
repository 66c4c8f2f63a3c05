"""docs/python.md against the package: every public name, with its true signature."""

import ast
import inspect
import re

import pytest
from gnuradio import afdm

import manual

TEXT = (manual.ROOT / "docs" / "python.md").read_text()
# `afdm.name(...)` or `Class.member(...)`, alone in the first cell of a row or on a line.
ENTRIES = re.findall(r"^(?:\| )?`(\w+)\.(\w+)(\([^`]*\))?`(?: \||$)", TEXT, re.MULTILINE)


def parameters(signature):
    found = [p for p in signature.parameters.values() if p.name != "self"]
    return [(p.name, p.kind, p.default) for p in found]


def written(arguments):
    variables = {"inf": float("inf")}
    exec(f"def function{arguments}: pass", variables)
    return inspect.signature(variables["function"])


def public_class(name):
    from gnuradio.afdm.phy.estimate import ChannelEstimate  # reached only through a Detection

    return ChannelEstimate if name == "ChannelEstimate" else getattr(afdm, name)


def instance_attributes(cls):
    tree = ast.parse(inspect.getsource(cls))
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    return {node.attr for node in nodes if isinstance(node.ctx, ast.Store)}


def test_every_public_name_has_an_entry():
    assert set(dir(afdm)) == {name for owner, name, _ in ENTRIES if owner == "afdm"}


@pytest.mark.parametrize(
    ("owner", "name", "arguments"), ENTRIES, ids=[f"{owner}.{name}" for owner, name, _ in ENTRIES]
)
def test_an_entry_is_true(owner, name, arguments):
    holder = afdm if owner == "afdm" else public_class(owner)
    if arguments:
        actual = inspect.signature(getattr(holder, name))
        assert parameters(written(arguments)) == parameters(actual)
    else:
        assert hasattr(holder, name) or name in instance_attributes(holder)
