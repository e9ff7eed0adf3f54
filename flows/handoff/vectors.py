"""The vector files: the cases of `farrow verify`, as text that any simulator can read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, cycle, islice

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


def _waits(pattern: tuple[bool, ...], count: int) -> Iterator[int]:
    """Return the low clocks before each of the first `count` high ones of a repeating pattern."""
    highs = [index for index, flag in enumerate(pattern) if flag]
    runs = [b - a - 1 for a, b in zip(highs, [*highs[1:], highs[0] + len(pattern)], strict=True)]
    return islice(chain(highs[:1], cycle(runs)), count)


def _example(burst: Burst, has_ready: bool) -> Burst:
    """Cut a burst down to a few transfers with one gap and one stall, for the timing diagram."""
    enough = burst.sources[:_EXAMPLE_TRANSFERS]
    count = min(max([*enough, _EXAMPLE_TRANSFERS - 1]) + 1, len(burst.inputs))
    sources = [source for source in burst.sources if source < count]
    offer = (True, True, True, False, *[True] * count)
    accept = (True, False, False, *[True] * len(sources)) if has_ready else (True,)
    return replace(
        burst,
        traffic=Traffic(offer, accept),
        inputs=burst.inputs[:count],
        outputs=burst.outputs[: len(sources)],
        sources=sources,
    )


def _words(words: dict[str, int], columns: list[Port]) -> str:
    return " ".join(f"{words[port.name]:0{port.digits}x}" for port in columns)


def vector_set(design: Design, latency: int, samples: int, seed: int) -> VectorSet:
    config = design.config
    vectors = make_vectors(design, latency, case_names(config), samples, seed)
    plan = make_plan(config, latency, vectors, seed)
    example = _example(plan.cases["random"][0], Layout(config).has_ready)
    cases = {_EXAMPLE_CASE: [example], **plan.cases}
    ins, outs = Layout(config).inputs, Layout(config).outputs
    heads = {
        "bursts": "inputs outputs ending waits pulse pauses_delay slack case",
        "inputs": " ".join(["gap pause", *(port.name for port in ins)]),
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
            offers = zip(_waits(traffic.offer, count), pauses, burst.inputs, strict=False)
            lines["inputs"] += [f"{g} {p} {_words(words, ins)}" for g, p, words in offers]
            stalls = _waits(traffic.accept, len(burst.outputs))
            results = zip(stalls, burst.sources, burst.outputs, strict=True)
            lines["outputs"] += [f"{s} {at} {_words(words, outs)}" for s, at, words in results]
    files = {
        f"vectors/{name}.txt": "\n".join([f"# format_version {VECTORS_VERSION}: {head}", *rows, ""])
        for (name, head), rows in zip(heads.items(), lines.values(), strict=True)
    }
    return VectorSet(files, len(lines["bursts"]), example)
