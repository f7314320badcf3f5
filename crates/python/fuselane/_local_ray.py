"""Starts Ray so that it speaks to no other machine."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Despite its name, this makes Ray use the loopback address on every system.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


@contextmanager
def on_this_machine_only() -> Iterator[None]:
    """Nodes that start inside this block use 127.0.0.1, and have no dashboard process.

    Ray has no option to leave that process out. With the dashboard and the usage statistics both
    off, it still asks the clouds' metadata addresses where it runs.
    """
    with (
        patch.dict(os.environ, _ENVIRONMENT),
        patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
        patch("ray._private.node.Node.start_api_server"),
    ):
        yield
