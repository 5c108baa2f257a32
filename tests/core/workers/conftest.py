from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.core.workers.support import in_batches, scatter


@pytest.fixture(params=[in_batches, scatter], ids=["batches", "asynchronous"])
def solve(request):
    """Runs the test once for each way of handing out calls."""
    return request.param


@pytest.fixture
def threads():
    with ThreadPoolExecutor(3) as executor:
        yield executor
