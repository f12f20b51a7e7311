import pytest
from scipy import ndimage

from benchmarks import faults


@pytest.fixture(scope="session")
def specimen(phantom):
    """Cells of 2 to 30 photons."""
    return faults.lit(ndimage.gaussian_filter(phantom.truth[:256, :256] * 1.0, 1), 30)


@pytest.fixture(scope="session")
def seen(specimen):
    return faults.exposed(specimen)
