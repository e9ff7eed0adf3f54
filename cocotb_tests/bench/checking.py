"""The checking bench: every case of a plan, against the words and clocks that it expects."""

from .checkers import Scoreboard
from .driver import Driver, Pins, Waits
from .dut import Dut, Edge, Violation, flag
from .journal import JournalWriter
from .plan import PORTS_CASE, Burst, Fault, Plan
from .traffic import TrafficCounter

_SURPLUS_WATCH = 16  # clocks beyond the latency for which a drained core must stay silent


def check_cases(plan: Plan, pins: Pins, journal: JournalWriter, coasts: bool = False) -> Waits:
    """Run every case and note each in the journal. A fault ends only its own case."""
    journal.beat(0)
    fault = check_ports(plan.dut, pins)
    journal.case(PORTS_CASE, 0, fault)
    if fault:
        return
    driver, traffic = Driver(plan.dut, pins, journal.beat), TrafficCounter(plan.dut)
    for name, bursts in plan.cases.items():
        compared, fault = 0, None
        for index, burst in enumerate(bursts):
            traffic.reset()
            watcher = _Checking(driver, burst, traffic)
            try:
                yield from driver.play(burst, watcher, watcher.repeat if coasts else None)
            except Violation as violation:
                fault = watcher.locate(violation, index)
            compared += burst.samples(watcher.board.delivered)
            if fault:
                yield from driver.rising_edge()
                break
        journal.note(traffic=traffic.seen)
        journal.case(name, compared, fault)
        if fault and plan.stops_at_fault:
            return


def check_ports(dut: Dut, pins: Pins) -> Fault | None:
    for port, expected in dut.widths.items():
        if (width := pins.width(port)) is None:
            return Fault("ports", f"the core has no port {port}")
        if width != expected:
            return Fault("ports", f"{port} has {width} bits, expected {expected}")
    return None


class _Checking:
    """The scoreboard, and the rules that only a bench can check which owns the inputs' timing."""

    def __init__(self, driver: Driver, burst: Burst, traffic: TrafficCounter) -> None:
        self.board = Scoreboard(driver.dut, burst)
        self.taken, self.output_is_waiting, self.done = 0, False, False
        self._driver, self._dut, self._read = driver, driver.dut, driver.read
        self._traffic = traffic
        self._watch_left = driver.dut.latency + driver.dut.period - 1 + _SURPLUS_WATCH
        self._settled: tuple[bool, bool] | None = None  # valid and ready after the last edge
        self._edge = Edge(False, False, None, False)  # the last

    def in_reset(self, pulsed: bool) -> None:
        dut, ready, valid = self._dut, self._dut.input.ready, self._dut.output.valid
        if ready and not pulsed and not dut.ready_in_reset and self._read(ready) != 0:
            raise Violation("reset", f"{ready} is not low in reset, so an input is lost")
        if valid and dut.asynchronous and self._driver.clock > 0 and self._read(valid) != 0:
            raise Violation("reset", f"the reset is not asynchronous: {valid} did not fall")

    def before_edge(self) -> None:
        edge = self._dut.observe(self._read)
        if self._settled:
            self._check_registered(
                self._settled, edge.output is not None, edge.ready, edge.accepted
            )
        self._edge = edge
        self.repeat(1)

    def repeat(self, clocks: int) -> None:
        board, edge = self.board, self._edge
        if not clocks:
            return
        board.edge(edge, clocks)
        self.taken, self.output_is_waiting = board.taken, board.waiting is not None
        self._traffic.edge(edge, board.output_is_owed, clocks)
        self._watch_left -= board.finished * clocks
        self.done = self._watch_left <= 0

    def after_edge(self) -> None:
        dut = self._dut
        try:
            self._settled = flag(self._read, dut.output.valid), flag(self._read, dut.input.ready)
        except Violation:  # it counts only if it is still unknown at the next edge
            self._settled = None

    def _check_registered(
        self, settled: tuple[bool, bool], valid: bool, ready: bool, accepted: bool
    ) -> None:
        source, sink = self._dut.input, self._dut.output
        if valid != settled[0]:
            raise Violation("handshake", f"{sink.valid} changed between clock edges")
        if ready != settled[1] and self._dut.registered_ready:
            raise Violation(
                "handshake", f"{source.ready} changed between clock edges, so it is not registered"
            )
        if ready != settled[1] and accepted == self._edge.accepted:
            raise Violation("handshake", f"{source.ready} follows an input other than {sink.ready}")

    def locate(self, violation: Violation, burst: int) -> Fault:
        sink = self._dut.output
        got = self._read(sink.payload[0]) if not sink.valid or self._read(sink.valid) == 1 else None
        clock = self._driver.clock
        return Fault(violation.kind, str(violation), burst, self.board.delivered, got, clock)
