from hypothesis import HealthCheck, settings

# Seeded, and free of deadlines: a kernel's first call compiles it.
settings.register_profile(
    "pellucid",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("pellucid")

# These wait on servers for minutes, so they begin first, beside the tests that compute.
_LONGEST = ("test_faults.py", "test_playground.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: (item.path.name not in _LONGEST, "e2e" not in item.path.parts))
