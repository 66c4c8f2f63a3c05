"""Checks of the manual that wait for a part of the product. Delete a line when it passes."""

import pytest

WAITING = {
    "test_pages_name_only_real_commands_and_flags[install.md]": "afdm paper is not written",
}


def pytest_collection_modifyitems(items):
    for item in items:
        if item.name in WAITING:
            item.add_marker(pytest.mark.xfail(reason=WAITING[item.name], strict=False))
