"""A released configuration keeps its bits, its ports and its latency.

released.jsonl has a line for each configuration, with what the release that it names made of it.
To add some, run this file under that release with a JSON configuration on each line of its input,
and the release's commit as its argument.
"""

import hashlib
import json
import random
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from farrow.flows.generate import generate
from farrow.models import Config, Model

SAMPLES = 400
IN_EVERY_RUN = {0, 3, 4, 7, 8, 10, 12, 13, 16, 17, 19, 20, 23, 28, 29}  # the soak has the others
# The first release's lock flag was wrong, and has been corrected.
NOT_KEPT = {"lock"}


def signal(config, ports):
    """Return codes and controls that depend on no library's random numbers."""
    rng, form = random.Random(1), config.formats.input

    def codes(low, high, columns):
        rows = range(SAMPLES)
        return np.array([[rng.randint(low, high) for _ in range(columns)] for _ in rows])

    samples = codes(form.min_code, form.max_code, config.hardware.lanes)
    if "s_axis_tuser" in ports:
        return samples, codes(0, 2 ** ports["s_axis_tuser"]["bits"] - 1, 1)[:, 0]
    if "s_axis_step" in ports:
        one = 2**config.resampler.step_bits
        longest = 2 ** ports["s_axis_step"]["bits"] - 1
        return samples, np.hstack([codes(one // 4, longest, 1), codes(-one // 2, one // 2, 1)])
    return samples, None


def behaviour(keys):
    config = Config.from_dict(keys)
    with tempfile.TemporaryDirectory() as folder:
        manifest = generate(config, Path(folder)).summary()
    model = Model(config)
    outputs = [model.process(*signal(config, manifest["ports"])).tolist()]
    outputs += [codes.tolist() for name, codes in model.status.items() if name not in NOT_KEPT]
    ports = (f"{n}:{p['direction']}:{p['bits']}" for n, p in manifest["ports"].items())
    return {
        "ports": " ".join(ports),
        "latency": manifest["latency"],
        "bits": hashlib.sha256(json.dumps(outputs).encode()).hexdigest()[:16],
    }


def records():
    lines = Path(__file__).with_name("released.jsonl").read_text().splitlines()
    for index, record in enumerate(map(json.loads, lines)):
        marks = [pytest.mark.soak] * (index not in IN_EVERY_RUN)
        yield pytest.param(record, id=f"{index}-{record['config'].get('core')}", marks=marks)


if __name__ == "__main__":
    for keys in map(json.loads, sys.stdin):
        print(json.dumps({"release": sys.argv[1], "config": keys, "kept": behaviour(keys)}))
    sys.exit()


@pytest.mark.parametrize("record", list(records()))
def test_a_released_configuration_is_the_same_core(record):
    assert behaviour(record["config"]) == record["kept"]
