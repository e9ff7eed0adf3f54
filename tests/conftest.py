from hypothesis import HealthCheck, settings

# Each test's examples are seeded from the test itself, so every machine draws the same ones.
# Nothing is judged by the clock: simulators and Numba's first call are slow.
settings.register_profile(
    "farrow",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
    print_blob=True,
)
settings.load_profile("farrow")


def pytest_configure(config):
    config.addinivalue_line("markers", "soak: a long run, left to `make soak`")
