"""Turning what went wrong into a failure that names the sample and how to see it again."""

from dataclasses import dataclass, replace

from ...cocotb_tests.beats import output_slots
from ...cocotb_tests.bench.bulk import Codes, beats_per_output
from ...cocotb_tests.bench.driver import rising_edge_ns
from ...cocotb_tests.bench.plan import Fault
from ...cocotb_tests.expected import Vectors
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.design import Design
from .results import Failure


def output_place(design: Design, beat: int) -> tuple[int, int]:
    """Return the row of the model's outputs that a beat is part of, and its first lane there."""
    sample, channel = divmod(beat, beats_per_output(design.config))
    return sample, channel * design.config.hardware.beat_lanes


def lane_control(design: Design, control: Codes, lane: int) -> Codes:
    hardware = design.config.hardware
    if hardware.control != "per_channel":
        return control
    return control[:, lane * hardware.channels // hardware.lanes]


@dataclass(frozen=True)
class Diagnosis:
    design: Design
    seed: int
    command: str

    def plain(self, kind: str, message: str) -> Failure:
        return Failure(kind, message, self.command, self.seed)

    def at_sample(self, failure: Failure, vectors: Vectors, sample: int, lane: int) -> Failure:
        """Add an output's place, its inputs, and the reference's value."""
        design, codes, control = self.design, vectors.signal.codes, vectors.control
        places, expected = vectors.places, int(vectors.outputs[sample, lane])
        if places.channels is not None:
            lane += int(places.channels[sample]) * design.config.hardware.beat_lanes
        if control is not None and design.config.hardware.control == "per_channel":
            control = lane_control(design, control, lane)
            places = core_for(design.config).places(design, codes, control)
        return replace(
            failure,
            sample=sample,
            lane=lane if design.config.hardware.lanes > 1 else None,
            inputs=[int(codes[k, lane]) if k >= 0 else 0 for k in places.under(sample)],
            control=None if control is None else control[places.sources[sample]].tolist(),
            expected=expected,
        )

    def of_fault(self, fault: Fault, bursts: list[Vectors]) -> Failure:
        failure = self.plain(fault.kind, fault.text)
        if fault.burst is None or fault.sample is None or fault.clock is None:
            return failure
        failure = replace(failure, reset=fault.burst, time_ns=rising_edge_ns(fault.clock))
        vectors, got = bursts[fault.burst], self._lanes(fault.got)
        sample, first = output_place(self.design, fault.sample)
        if self.design.config.hardware.samples_per_clock > 1:
            sample, got = self._first_wrong_slot(vectors, sample, first, got)
            if sample < 0:
                message = f"{failure.message}: beat {fault.sample} has a slot unused but not zero"
                return replace(failure, message=message, got=next(filter(None, got)), expected=0)
        if fault.kind in ("surplus", "reset", "alarm") or sample >= len(vectors.outputs):
            got = got * (fault.kind != "alarm")
            return replace(failure, sample=sample, got=got[0] if got else None)
        pairs = enumerate(zip(got, vectors.outputs[sample, first:].tolist(), strict=False))
        lane = next((lane for lane, (seen, expected) in pairs if seen != expected), 0)
        failure = self.at_sample(failure, vectors, sample, first + lane)
        return replace(failure, got=got[lane] if got else None)

    def _first_wrong_slot(
        self, vectors: Vectors, beat: int, first: int, got: list[int | str]
    ) -> tuple[int, list[int | str]]:
        """Return the output that belongs there, or −1 for none, and its lanes as they came.

        `beat` counts turns, and `first` is the lane at which its channel starts.
        """
        config, lanes = self.design.config, self.design.config.hardware.beat_lanes
        slots = output_slots(config, vectors.signal, vectors.places)
        if beat >= len(slots):
            return len(vectors.outputs), got
        for slot, sample in enumerate(slots[beat].tolist() if got else ()):
            own = got[slot * lanes :][:lanes]
            if own != (vectors.outputs[sample, first : first + lanes] * (sample >= 0)).tolist():
                return sample, own
        return int(slots[beat, 0]), got[:lanes]

    def _lanes(self, word: int | str | None) -> list[int | str]:
        port = Layout(self.design.config).outputs[0]
        if word is None:
            return []
        if isinstance(word, int):
            return list(port.unpack(word))
        fields = [word[start : start + port.stride] for start in range(0, len(word), port.stride)]
        return [bits if bits.strip("01") else port.unpack(int(bits, 2))[0] for bits in fields[::-1]]
