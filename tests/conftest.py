import compileall
import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# As the command does, and before NumPy loads. Its spare threads spin while every core has a test.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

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
    config.addinivalue_line(
        "markers", "soak_except(*starts): a soak, but for the parameters whose ids start so"
    )
    if not hasattr(config, "workerinput"):
        # Hundreds of processes import these, and PYTHONDONTWRITEBYTECODE may be set.
        for package in "models", "rtl", "cocotb_tests", "flows", "scripts":
            compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    made = yield
    if isinstance(made, list) and made and (mark := made[0].get_closest_marker("soak_except")):
        for start in mark.args:
            assert any(item.callspec.id.startswith(start) for item in made), (made[0].name, start)
        for item in made:
            if not item.callspec.id.startswith(mark.args):
                item.add_marker("soak")
    return made


def pytest_collection_finish():
    # The collector would otherwise walk through every library that is loaded, again and again.
    gc.freeze()
    gc.set_threshold(20_000)
