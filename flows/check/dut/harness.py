"""The module on the bench: samples and μ go in as bursts, and outputs are read from the trace."""

import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ....cocotb_tests.bench.checkers import check_held
from ....cocotb_tests.bench.dut import Dut, Side, Violation, Word
from ....cocotb_tests.bench.plan import Burst, Traffic
from ....cocotb_tests.bench.recording import Limits
from .description import Description
from .fields import Field
from .session import Clock, Session
from .sources import Port

Words = NDArray[Any]  # of Python's integers, for a port may be wider than 64 bits

# Clocks with no sample, or else with zeros, after each reset: a module may register its reset.
LEAD = 2
STEADY = Traffic()
_IDLE_WORDS = 13


@dataclass(frozen=True)
class Run:
    """One signal from reset."""

    codes: Words  # [n, lanes]
    mu: Words  # [n], as on the port
    traffic: Traffic = STEADY  # past the end of a pattern, nothing pauses
    clocks: int | None = None  # after which the next run's reset cuts it off

    @property
    def mu_moves(self) -> bool:
        return len(set(self.mu.tolist())) > 1

    def with_mu(self, mu: int) -> Self:
        return replace(self, mu=np.full(len(self.codes), mu, object))

    @property
    def is_paced(self) -> bool:
        traffic = self.traffic
        return not all((*traffic.offer, *traffic.accept, *traffic.enable))


@dataclass(frozen=True)
class Seen:
    """What crossed the ports in a run. Clocks are indices of `trace`."""

    run: Run  # as played: with `lead` zeros before the signal, and more after it
    lead: int
    own: int  # the samples up to the signal's end
    trace: list[Clock]
    taken_at: list[int]
    left_at: list[int]
    bits: int  # of an output
    words: Words  # [m, lanes], unsigned
    known: NDArray[np.bool_]  # [m, lanes]
    violation: tuple[Violation, int] | None  # the first, with its clock
    late: Words  # the second half of the outputs that the samples gave


@dataclass(frozen=True)
class Harness:
    session: Session
    known: Description
    drain: int = 48  # the longest that the module keeps still while it has work to do, in clocks
    tail: int = 0  # the samples that push the last one's outputs out
    warm_up: int = 0  # more samples than its pipeline holds, until `tail` is known
    rate: float = 1  # the most outputs for each sample, on average
    mu_range: tuple[int, int] = (0, 0)  # the codes that are known to be allowed

    @property
    def ports(self) -> dict[str, Port]:
        return self.session.compiled.ports

    @property
    def turn(self) -> int:
        """The beats that one sample of every channel takes."""
        return self.known.channels or 1

    @property
    def lanes(self) -> int:
        return len(self.samples) * self.turn

    @property
    def can_stall(self) -> bool:
        return bool(self.known.out_ready and (self.known.in_ready or self.known.enable))

    def having(self, **keys: Any) -> Self:
        return replace(self, known=self.known.having(**keys))

    def filled(self, **keys: Any) -> Self:
        return replace(self, known=self.known.filled(**keys))

    def _fields(self, names: Iterable[str] | None, is_input: bool) -> list[Field]:
        return [Field.parse(name, self.ports, is_input) for name in names or ()]

    @cached_property
    def samples(self) -> list[Field]:
        return self._fields(self.known.samples, True)

    @cached_property
    def mus(self) -> list[Field]:
        return self._fields(self.known.mu, True)

    @cached_property
    def outputs(self) -> list[Field]:
        return self._fields(self.known.outputs, False)

    @cached_property
    def _numbering(self) -> list[Field]:
        return self._fields(filter(None, [self.known.channel]), True)

    @cached_property
    def dut(self) -> Dut:
        known, ports = self.known, self.ports
        payloads = (
            tuple(dict.fromkeys(field.port.name for field in fields))
            for fields in (self.samples + self.mus + self._numbering, self.outputs)
        )
        source = Side(next(payloads), known.in_valid or None, known.in_ready or None)
        sink = Side(next(payloads), known.out_valid or None, known.out_ready or None)
        roles = (known.clock, known.reset, known.enable, source.valid, sink.ready, *source.payload)
        return Dut(
            {name: port.bits for name, port in ports.items()},
            source,
            sink,
            latency=self.drain + (known.spacing or 1),
            clock=known.clock or "",
            reset=known.reset or None,
            reset_level=known.reset_level or 0,
            reset_clocks=known.reset_clocks,
            enable=known.enable or None,
            ties={
                name: port.word(known.ties.get(name, 0) & (1 << port.bits) - 1)
                for name, port in ports.items()
                if port.is_input and name not in roles
            },
            spacing=known.spacing or 1,
        )

    def run(self, codes: Any, mu: Any = 0, traffic: Traffic = STEADY) -> Run:
        """Make a run. A plain list of codes, or a single μ, serves for all."""
        codes = np.array(codes, object)
        codes = np.broadcast_to(codes.reshape(len(codes), -1), (len(codes), self.lanes))
        return Run(codes, np.broadcast_to(np.array(mu, object), len(codes)), traffic)

    def noise(self, beats: int, spare_bits: int = 3) -> Run:
        """Make a run of positive samples that leave the top bits clear, with μ at 0."""
        rng = random.Random(beats)
        sizes = [max(field.bits - spare_bits, 2) for field in self.samples] * self.turn
        codes = [[rng.getrandbits(size) for size in sizes] for _ in range(beats + self.warm_up)]
        return self.run(codes)

    def _words(self, codes: Sequence[int], mu: int, channel: int = 0) -> dict[str, int]:
        words: dict[str, int] = {}
        numbers = [*codes, *[mu] * len(self.mus), channel]
        for field, code in zip(self.samples + self.mus + self._numbering, numbers, strict=False):
            words[field.port.name] = words.get(field.port.name, 0) | field.place(int(code))
        return {name: self.ports[name].word(word) for name, word in words.items()}

    def _idle(self, run: Run) -> tuple[dict[str, int], ...]:
        """In a run with pauses they carry noise, but a μ that the run holds stays as it is."""
        if not run.is_paced:
            return ({},)
        noise, form = random.Random(0), self.known.input_format
        bits = max(form.word - 3, 1) if form else 3
        mus = [
            noise.randint(*self.mu_range) if run.mu_moves else run.mu[0] for _ in range(_IDLE_WORDS)
        ]
        return tuple(self._words([noise.getrandbits(bits) for _ in self.samples], mu) for mu in mus)

    def play(self, run: Run) -> Seen:
        dut, traffic = self.dut, run.traffic
        lead = 0 if dut.input.valid else LEAD
        before, after = (np.zeros((count, self.lanes), object) for count in (lead, self.tail))
        codes = np.vstack([before, run.codes, after])
        played = replace(run, codes=codes, mu=np.pad(run.mu, (lead, self.tail), "edge"))
        beats = [
            self._words(samples, mu, channel)
            for turn, mu in zip(
                codes.reshape(len(codes), self.turn, -1).tolist(), played.mu, strict=True
            )
            for channel, samples in enumerate(turn)
        ]
        outputs = int((len(beats) + 8) * self.rate)
        traffic = replace(
            traffic,
            offer=(bool(lead),) * LEAD + traffic.offer * bool(dut.input.valid),
            accept=(True,) * LEAD + traffic.accept * bool(dut.output.ready),
            enable=(True,) * LEAD + traffic.enable * bool(dut.enable),
            repeats=False,
        )
        limits = Limits(LEAD + run.clocks if run.clocks else 1 << 30, outputs)
        trace = self.session.play(dut, Burst(traffic, beats, [], [], idle=self._idle(run)), limits)
        return self.read(played, lead, lead + len(run.codes), trace)

    def read(self, run: Run, lead: int, own: int, trace: list[Clock]) -> Seen:
        dut, known = self.dut, self.known
        gate = (dut.enable or dut.input.valid) if known.output_gated else None
        taken_at, left_at, counted, violation = [], [], [], None
        waiting: Mapping[str, Word] | None = None
        for clock, words in enumerate(trace):
            if dut.in_reset(words.__getitem__):
                continue
            try:
                edge = dut.observe(words.__getitem__)
                if edge.takes and (not dut.enable or words[dut.enable]):
                    taken_at.append(clock)
                if gate and not words[gate]:
                    continue
                counted.append(clock)
                if dut.output.valid:
                    left_at += [clock] * (edge.output is not None and edge.accepted)
                    held, waiting = waiting, None if edge.accepted else edge.output
                    if held is not None:
                        check_held(dut, held, edge.output)
            except Violation as raised:
                # With no reset, a module may start unknown.
                if dut.reset or raised.kind != "unknown" or left_at:
                    violation = violation or (raised, clock)
        del taken_at[len(run.codes) * self.turn :]
        if not dut.output.valid:
            places = np.searchsorted(counted, taken_at) + (known.output_delay or 0)
            left_at = [counted[place] for place in places if place < len(counted)]
        del left_at[len(left_at) // self.turn * self.turn :]
        fields = [[f.take(trace[clock][f.port.name]) for f in self.outputs] for clock in left_at]
        # From here on, a turn of the channels counts as one sample, at its last beat.
        taken_at, left_at = (clocks[self.turn - 1 :: self.turn] for clocks in (taken_at, left_at))
        count = min(len(left_at), int(len(taken_at) * self.rate))
        both = np.array(fields, object).reshape(len(left_at), len(self.outputs) * self.turn, 2)
        return Seen(
            run,
            lead,
            own,
            trace,
            taken_at,
            left_at,
            self.outputs[0].bits,
            both[..., 0],
            both[..., 1].astype(bool),
            violation,
            both[count // 2 : count, :, 0],
        )

    def reread(self, seen: Seen) -> Seen:
        """Read another harness's trace as this one would."""
        return self.read(seen.run, seen.lead, seen.own, seen.trace)


def around(words: Any, centre: Any, bits: int) -> Any:
    """Return the numbers nearest to `centre` that have these lowest bits."""
    half = 1 << bits - 1
    return (words - centre + half) % (2 * half) - half + centre
