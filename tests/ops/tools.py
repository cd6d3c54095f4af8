import shutil

from tests.support.brokers import unavailable


def require_tool(name):
    """The tool's path. Without it the test is skipped, or fails in CI."""
    return shutil.which(name) or unavailable(f"{name} is not on PATH")
