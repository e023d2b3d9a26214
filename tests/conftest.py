import pytest
from hypothesis import settings

from riskbo.threads import one_thread

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _one_thread():
    with one_thread():
        yield
