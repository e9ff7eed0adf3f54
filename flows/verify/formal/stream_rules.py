"""The rules of a core's stream control, as Verilog that drives `bad` when one is broken.

The core's outputs and inner wires have the prefix `c_`.
"""

from ....models.cores import core_for
from ....models.cores.layout import Layout, Port
from ...files.manifest import Manifest

# With no tready, a beat may come in any clock. Past this period, no proof of the latency finishes.
_LONGEST_FREE_PERIOD = 8


def _joined(ports: list[Port]) -> str:
    return "{" + ", ".join(f"c_{port.name}" for port in ports) + "}"


class StreamRules:
    def __init__(self, manifest: Manifest) -> None:
        config = manifest.design.config
        self._hardware, self._layout, self._core = config.hardware, Layout(config), core_for(config)
        self._period, layout = config.hardware.clocks_per_sample, self._layout
        self._bits = sum(port.bits for port in layout.outputs)
        self.claims: list[str] = []
        self.inner: list[Port] = []  # the wires inside the core that the rules read
        self._lines = [f"wire resetting = {layout.reset} == {layout.reset_level};"]
        self._broken: list[str] = []
        self._in_reset = "0"
        # An input is offered; it is taken; and an output has reached the end of the pipeline.
        self._offered, self._taken, self._made = *["s_axis_tvalid"] * 2, "c_m_axis_tvalid"
        if layout.has_ready:
            self._back_pressure(manifest.ready_in_reset)
        elif self._period > 1:
            self._overrun()
        if config.hardware.is_interleaved:
            self._turns()
        if self._core.is_one_for_one:
            self._latency(manifest.latency)

    @property
    def verilog(self) -> list[str]:
        running = " || ".join(f"({rule})" for rule in self._broken)
        return [*self._lines, f"assign bad = resetting ? {self._in_reset} : {running};"]

    def _register(self, name: str, bits: int, value: str, reset: int | None = None) -> None:
        value = value if reset is None else f"resetting ? {reset} : {value}"
        self._lines.append(f"reg [{bits - 1}:0] {name}; always @(posedge clk) {name} <= {value};")

    def _since(self, event: str) -> str:
        """Return the condition that a period has passed since the last event, or a reset."""
        last = self._period - 1
        count = f"{event} ? 0 : since == {last} ? since : since + 1"
        self._register("since", last.bit_length(), count, last)
        return f"(since == {last})"

    def _back_pressure(self, ready_in_reset: bool) -> None:
        self.claims.append("a waiting output is never dropped, repeated or altered")
        self.inner.append(Port("enable", False))
        self._taken = "s_axis_tvalid && c_s_axis_tready"
        self._lines.append(f"wire [{self._bits - 1}:0] shown = {_joined(self._layout.outputs)};")
        self._register("waited", 1, "c_m_axis_tvalid && !m_axis_tready", 0)
        self._register("was_shown", self._bits, "shown")
        self._register("was_reset", 1, "resetting")
        self._broken += [
            "waited && !(c_m_axis_tvalid && shown == was_shown)",
            "was_reset && !c_s_axis_tready",
        ]
        if self._period > 1:
            self._frames()
        elif self._hardware.registered_ready:
            self._skid_buffer()
        else:
            self._broken.append("c_enable != (m_axis_tready || !c_m_axis_tvalid)")
        if not ready_in_reset:
            self.claims.append("s_axis_tready is low in reset")
            self._in_reset = "c_s_axis_tready"

    def _skid_buffer(self) -> None:
        """It is a queue of one: what enters leaves once, in order, and unchanged."""
        results = [Port(f"result_{p.field}", False, count=p.bits) for p in self._layout.outputs]
        self.inner += [Port("result_tvalid", False), *results]
        self._made = "c_result_tvalid"
        self._lines.append(f"wire [{self._bits - 1}:0] made = {_joined(results)};")
        self._register("held", 1, "c_result_tvalid && !c_enable", 0)
        self._register("was_made", self._bits, "made")
        self._broken += [
            "c_enable == (waited && c_result_tvalid)",
            "c_m_axis_tvalid != (waited || c_result_tvalid)",
            "!waited && c_m_axis_tvalid && shown != made",
            "held && !(c_result_tvalid && made == was_made)",
        ]

    def _frames(self) -> None:
        """A frame ends after a period, once its output has left. Each result is offered once."""
        self.claims.append(f"at most one beat is taken in {self._period} clocks")
        self.inner.append(Port("result_tvalid", False))
        self._made = "c_result_tvalid"
        self._register("moved", 1, "c_enable", 0)
        leaves = "0" if self._hardware.registered_ready else "m_axis_tready"
        self._broken += [
            f"c_enable != ({self._since('c_enable')} && (!c_m_axis_tvalid || {leaves}))",
            "c_m_axis_tvalid != (moved ? c_result_tvalid : waited)",
            "c_s_axis_tready && !c_enable",
        ]

    def _alarm(self, name: str, cause: str) -> None:
        self._register(f"{name}_due", 1, f"{name}_due || {cause}", 0)
        self._broken.append(f"c_{name} != {name}_due")

    def _overrun(self) -> None:
        self.claims.append("overrun is set by a beat that comes too early, and by no other")
        self._lines.append("wire in_time;")
        self._lines.append(f"assign in_time = s_axis_tvalid && {self._since('in_time')};")
        self._alarm("overrun", "s_axis_tvalid && !in_time")
        self._offered = self._taken = "in_time"

    def _counter(self, name: str, event: str) -> None:
        last = self._hardware.channels - 1
        count = f"!({event}) ? {name} : {name} == {last} ? 0 : {name} + 1"
        self._register(name, max(last.bit_length(), 1), count, 0)

    def _turns(self) -> None:
        self.claims.append("out_of_turn is set by a beat with the wrong tid, and by no other")
        self._counter("turn", f"{self._taken} && s_axis_tid == turn")
        self._alarm("out_of_turn", f"{self._taken} && s_axis_tid != turn")
        self._offered += " && s_axis_tid == turn"
        if not self._core.merges_channels:
            self.claims.append("outputs leave in turn")
            self._counter(
                "leaving", "c_m_axis_tvalid" + " && m_axis_tready" * self._layout.has_ready
            )
            self._broken.append("c_m_axis_tvalid && c_m_axis_tid != leaving")

    def _latency(self, latency: int) -> None:
        """Each input that is used reaches the end of the pipeline once, after so many moves."""
        has_ready = self._layout.has_ready
        if not has_ready and self._period > _LONGEST_FREE_PERIOD:
            return
        moves = (latency - 1) // self._period + 1 if has_ready else latency
        self.claims.append("each input gives one output, at the stated latency")
        shifted = f"{{flight, {self._offered}}}"
        self._register(
            "flight", moves, f"c_enable ? {shifted} : flight" if has_ready else shifted, 0
        )
        self._broken.append(f"flight[{moves - 1}] != {self._made}")
        self._broken += ["c_s_axis_tready != c_enable"] * has_ready
