"""The vector files: the cases of `farrow verify`, as text that any simulator can read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, cycle, islice, takewhile

from ...cocotb_tests.bench.dut import Dut
from ...cocotb_tests.bench.plan import Burst, Traffic
from ...cocotb_tests.cases import case_names
from ...cocotb_tests.expected import make_plan, make_vectors
from ...models.cores.layout import Layout, Port
from ...models.design import Design

VECTORS_VERSION = 1
_EXAMPLE_CASE = "timing_example"
_ENDINGS = {"drain": 0, "cut": 1, "jam": 2}
_EXAMPLE_TRANSFERS = 5  # on the slower side


@dataclass(frozen=True)
class VectorSet:
    files: dict[str, str]
    bursts: int
    example: Burst  # the first


def _waits(pattern: tuple[bool, ...], steps: tuple[int, ...], count: int) -> Iterator[int]:
    """Return the low clocks before each of the first `count` high steps of a repeating pattern."""
    highs = [index for index, flag in enumerate(pattern) if flag]
    runs = [b - a - 1 for a, b in zip(highs, [*highs[1:], highs[0] + len(pattern)], strict=True)]
    clocks = cycle(steps)
    return (sum(islice(clocks, run)) for run in islice(chain(highs[:1], cycle(runs)), count))


def _gaps(burst: Burst, spacing: int) -> Iterator[int]:
    """Return the clocks before each input. Only a beat that is meant to be early comes so."""
    resting, traffic = 0, burst.traffic
    for index, wait in enumerate(_waits(traffic.offer, traffic.steps, len(burst.inputs))):
        early = burst.early.get(index)
        yield resting - early if early else resting + wait
        resting = early - 1 if early else spacing - 1


def _example(burst: Burst, dut: Dut, turn: int) -> Burst:
    """Cut a burst down to a few transfers with one gap and one stall, for the timing diagram."""
    enough = burst.sources[:_EXAMPLE_TRANSFERS]
    count = min(max([*enough, _EXAMPLE_TRANSFERS - 1]) + 1, len(burst.inputs))
    count += -count % turn * (count > turn)
    sources = list(takewhile(count.__gt__, burst.sources))
    offer = (True, True, True, False, *[True] * count)
    accept = (True, False, False, *[True] * len(sources)) if dut.output.ready else (True,)
    return replace(
        burst,
        traffic=Traffic(offer, accept, steps=(dut.period,)),
        inputs=burst.inputs[:count],
        outputs=burst.outputs[: len(sources)],
        sources=sources,
    )


def _words(words: dict[str, int], columns: list[Port]) -> str:
    return " ".join(f"{words[port.name]:0{port.digits}x}" for port in columns)


def vector_file(name: str, head: str, rows: list[str]) -> dict[str, str]:
    lines = [f"# format_version {VECTORS_VERSION}: {head}", *rows, ""]
    return {f"vectors/{name}.txt": "\n".join(lines)}


def vector_set(design: Design, latency: int, samples: int, seed: int) -> VectorSet:
    config = design.config
    vectors = make_vectors(design, latency, case_names(config), samples, seed)
    plan = make_plan(config, latency, vectors, seed)
    example = _example(plan.cases["random"][0], plan.dut, config.hardware.turn)
    cases = {_EXAMPLE_CASE: [example], **plan.cases}
    ins, outs = Layout(config).inputs, Layout(config).outputs
    alarms = plan.dut.alarms
    heads = {
        "bursts": "inputs outputs ending waits pulse pauses_delay slack case",
        "inputs": " ".join(["gap pause", *["alarm"] * bool(alarms), *(port.name for port in ins)]),
        "outputs": " ".join(["stall source", *(port.name for port in outs)]),
    }
    lines: dict[str, list[str]] = {name: [] for name in heads}
    for case, bursts in cases.items():
        for burst in bursts:
            traffic, pace, count = burst.traffic, burst.pace, len(burst.inputs)
            numbers = count, len(burst.outputs), _ENDINGS[traffic.ending], traffic.waits_for_valid
            row = *numbers, traffic.short_reset, pace.pauses_add_latency, pace.slack
            lines["bursts"].append(" ".join([*(f"{number:d}" for number in row), case]))
            pauses = [*pace.pauses, *[0] * count]
            offers = zip(_gaps(burst, plan.dut.spacing), pauses, burst.inputs, strict=False)
            for index, (gap, pause, words) in enumerate(offers):
                alarm = f" {[None, *alarms].index(burst.dropped.get(index))}" * bool(alarms)
                lines["inputs"].append(f"{gap} {pause}{alarm} {_words(words, ins)}")
            stalls = _waits(traffic.accept, traffic.steps, len(burst.outputs))
            results = zip(stalls, burst.sources, burst.outputs, strict=True)
            lines["outputs"] += [f"{s} {at} {_words(words, outs)}" for s, at, words in results]
    files: dict[str, str] = {}
    for name, head in heads.items():
        files |= vector_file(name, head, lines[name])
    return VectorSet(files, len(lines["bursts"]), example)
