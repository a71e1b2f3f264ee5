import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings and known values, which the repository cannot hold."""
    folder = os.environ.get("NEUROPROG_TEST_DATA")
    if not folder:
        pytest.skip("NEUROPROG_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    for name in ("NEUROPROG_CACHE", "NEUROPROG_RECIPE", "NEUROPROG_SCHEDULER"):
        monkeypatch.delenv(name, raising=False)
