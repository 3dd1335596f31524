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
