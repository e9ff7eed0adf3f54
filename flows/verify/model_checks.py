"""Checks of the reference itself, on the same stimulus that the simulators get.

The reference and the HDL come from one graph, so their agreement cannot show that it is wrong.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from importlib import metadata

import numpy as np

from ...cocotb_tests.expected import Vectors
from ...models import Model
from ...models.cores import core_for
from ...models.cores.exact import error_lsb, exact_output
from .diagnosis import Diagnosis
from .results import CaseResult, Failure, SuiteResult

MODEL_CASES = ("error_bound", "fast_model")


def check_models(
    diagnosis: Diagnosis, vectors: dict[str, list[Vectors]], after_burst: Callable[[], None]
) -> tuple[SuiteResult, float]:
    """Return the results, and the reference's worst error against the exact kernel in LSB."""
    design = diagnosis.design
    fast = Model(design, engine="fast")
    errors = [0.0]

    def within_bound(burst: Vectors) -> Failure | None:
        codes, control, (rows, places) = burst.signal.codes, burst.control, burst.heard()
        error = np.zeros(burst.outputs.shape)
        error[rows] = error_lsb(design, codes, control, burst.outputs[rows], places)
        errors.append(float(error.max(initial=0)))
        if not len(bad := np.argwhere(~(error <= design.error_bound_lsb))):
            return None
        sample, lane = bad[0].tolist()
        exact = float(exact_output(design, codes, control, burst.places)[sample, lane])
        message = (
            f"the reference gives {burst.outputs[sample, lane]}, {error[sample, lane]:.6g} LSB "
            f"from the exact kernel's {exact:.4f}; the bound is {design.error_bound_lsb:.6g}"
        )
        failure = diagnosis.at_sample(diagnosis.plain("bound", message), burst, sample, lane)
        return replace(failure, expected=None)

    def equals_reference(burst: Vectors) -> Failure | None:
        fast.reset()
        ends = burst.signal.ends if core_for(design.config).reads_packets else []
        parts, statuses = [], []
        for index, codes in enumerate(np.split(burst.signal.codes, ends)):
            control = burst.timing or burst.control
            packet = {"tlast": True} if index < len(ends) else {}
            parts.append(fast.process_codes(codes, control, **packet))
            statuses.append(fast.status)
        got, status = (
            np.vstack(parts),
            {n: np.concatenate([s[n] for s in statuses]) for n in fast.status},
        )
        if got.shape != burst.outputs.shape:
            message = f"the fast model gave {len(got)} outputs, the reference {len(burst.outputs)}"
            return diagnosis.plain("data", message)
        if wrong := [n for n, codes in status.items() if (codes != burst.status[n]).any()]:
            return diagnosis.plain("data", f"the fast model's {wrong[0]} is not the reference's")
        if not len(bad := np.argwhere(got != burst.outputs)):
            return None
        sample, lane = bad[0].tolist()
        failure = diagnosis.plain("data", "the fast model differs from the reference")
        failure = diagnosis.at_sample(failure, burst, sample, lane)
        return replace(failure, got=int(got[sample, lane]))

    results = []
    for name, check in zip(MODEL_CASES, (within_bound, equals_reference), strict=True):
        start, compared, first = time.monotonic(), 0, None
        for case, bursts in vectors.items():
            for index, burst in enumerate(bursts):
                if (failure := check(burst)) and not first:
                    first = replace(failure, case=case, reset=index)
                compared += len(burst.outputs)
                after_burst()
        seconds = time.monotonic() - start
        results.append(CaseResult(name, "failed" if first else "passed", compared, seconds, first))
    return SuiteResult("models", None, metadata.version("fxpmath"), results), max(errors)
