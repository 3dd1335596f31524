from pathlib import Path

import pytest

import pellucid


@pytest.fixture(scope="session")
def stored():
    """The made-up camera's profile, as release 0.3.0 saved it. Never record these again."""
    return Path(__file__).parent / "stored/version-1.json"


@pytest.fixture(scope="session")
def profile(stored):
    return pellucid.NoiseProfile.load(stored)
