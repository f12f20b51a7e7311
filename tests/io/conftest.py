import pytest

from tests.io.zeiss import czi


def pytest_runtest_setup(item):
    if czi is None and "czi" in item.name:
        pytest.skip("pylibCZIrw has no build for this Python or this computer.")
