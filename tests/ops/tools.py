import os
import shutil

import pytest


def require_tool(name):
    """The tool's path. Without it the test is skipped, or fails in CI."""
    if path := shutil.which(name):
        return path
    stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    stop(f"{name} is not on PATH")
