import pytest

from tests.backtest.readers.samples import Reader


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
