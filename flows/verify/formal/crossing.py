"""The safety of the FIFO between two clocks, as a module whose output `bad` must never be high.

A search for the invariant takes far too long on Gray codes, so the module states it. One step of
induction then proves a FIFO of any depth.
"""

from ....models.config import Config
from ....models.cores.layout import Layout
from ....models.errors import plural
from ....models.tracking.design import Crossing

# The nets inside the crossing that the check reads, by its own names for them.
_WATCHED = {
    "write": "fifo_memory.write",
    "write_address": "fifo_memory.write_address",
    "read": "fifo_memory.read",
    "read_address": "fifo_memory.read_address",
    "count": "fifo_writer.count",
    "waited": "fifo_writer.waited",
    "chain": "synchroniser.sync_chain",
    "written": "fifo_reader.written",
    "taken": "fifo_reader.taken",
    "was_live": "fifo_reader.was_live",
    "is_open": "fifo_reader.is_open",
}

_CHECK = """\
module check(input s_wish, m_clk, s_reset_next, m_reset_next, valid,
             input [{bits}:0] late, input [{word} - 1:0] sample_in, output bad);
  localparam N = {bits}, S = {stages}, R = {most_edges}, DEPTH = 1 << N - 1;

  // The clocks have any edges, but for the one assumption. The resets come at any edge.
  reg [9:0] edges;
  wire s_clk = s_wish && (m_clk || edges < R);
  always @($global_clock) edges <= (m_clk ? 0 : edges) + s_clk;
  reg s_reset, m_reset;
  always @(posedge s_clk) s_reset <= s_reset_next;
  always @(posedge m_clk) m_reset <= m_reset_next;

  // Metastability: each bit that has just changed may be read as it was.
  wire [N:0] pointer;
  reg [N:0] earlier;
  always @($global_clock) earlier <= pointer;
  wire [N:0] pointer_read = pointer ^ ((pointer ^ earlier) & late);

  wire [{word} - 1:0] sample_out;
  wire [N - 2:0] write_address, read_address;
  wire [N - 1:0] count, written, taken;
  wire [{wait_bits} - 1:0] waited;
  wire [S * (N + 1) - 1:0] chain;
  wire arrived, interrupted, write, read, was_live, is_open;
  _crossing crossing(
    .s_clk(s_clk), .{s_rst}({active}s_reset), .valid(valid), .sample_in(sample_in),
    .m_clk(m_clk), .{m_rst}({active}m_reset), .sample_out(sample_out),
    .arrived(arrived), .interrupted(interrupted),
    .fifo_writer_pointer(pointer), .fifo_writer_pointer_i(pointer_read), {watched});

  // The truth: the samples written since the writer came alive, and those after the last one read.
  wire live = pointer[N], writes = s_clk && write, reads = m_clk && read;
  reg [N - 1:0] last_total, last_unread;
  wire is_new = live && !earlier[N];
  wire [N - 1:0] total = is_new ? 0 : last_total, unread = is_new ? 0 : last_unread;
  wire [N - 1:0] age = total - taken, left = reads ? age - 1 : unread;
  always @($global_clock) begin
    last_total <= total + writes;
    last_unread <= left + (writes && ~&left);
  end
  reg [{word} - 1:0] copy [0:DEPTH - 1], expected;
  reg was_read, was_unbroken;
  wire unbroken = was_unbroken && !interrupted && !m_reset;
  always @(posedge s_clk) if (write) copy[write_address] <= sample_in;
  always @(posedge m_clk) begin
    if (read) expected <= copy[read_address];
    was_read <= read && !m_reset;
    was_unbroken <= (unbroken || read) && !m_reset;
  end

  // The claim.
  wire is_stored = write == (valid && live) && (!live || write_address == total[N - 2:0]);
  wire is_fresh = age >= 1 && age < DEPTH && age <= unread && read_address == taken[N - 2:0];
  wire is_next = !unbroken || age == unread;
  wire is_delivered = (m_reset || arrived == was_read) && sample_out == expected;
  wire is_told = !(is_new && unbroken);
  wire is_safe = is_stored && (!read || is_fresh) && is_next && is_delivered && is_told;

  // The invariant. Places 0 to S - 1 are the synchroniser, and S and S + 1 the reader's counts.
  function [N - 1:0] gray(input [N - 1:0] binary);
    gray = binary ^ binary >> 1;
  endfunction
  function [N - 1:0] decoded(input [N - 1:0] code);
    integer n;
    for (n = 0; n < N; n = n + 1) decoded[n] = ^(code >> n);
  endfunction
  reg [3:0] down;  // edges of m_clk since the writer was live
  always @($global_clock) down <= live ? 0 : down + (m_clk && down < S + 3);
  wire has_moved = live && earlier[N] && earlier != pointer;
  reg [S + 1:0] lives, sound;
  reg [(S + 2) * N - 1:0] lags;
  reg holds;
  integer i, j;
  always @* begin
    for (i = 0; i < S; i = i + 1) begin
      lives[i] = chain[i * (N + 1) + N];
      lags[i * N +: N] = total - decoded(chain[i * (N + 1) +: N]);
    end
    lives[S +: 2] = {{is_open, was_live}};
    lags[S * N +: 2 * N] = {{age, total - written}};
    // A code that was read as the writer was reset is wrong, but the flag behind it is low.
    sound = lives & {{lives[S:0], live || earlier[N]}};

    holds = edges <= R && pointer[N - 1:0] == gray(count) && count == (live ? total : 0);
    holds = holds && (!is_open || was_live) && (!unbroken || is_open) && (!is_new || lives == 0);
    holds = holds && (earlier[N] ? down == 0 : earlier == 0) && down <= S + 3;
    holds = holds && (live || (waited < {hold} && waited <= down * R + edges));
    holds = holds && (!has_moved || (earlier[N - 1:0] == gray(total - 1) && unread > 0));
    holds = holds && (!has_moved || edges > 0);
    for (i = 0; i < S + 2; i = i + 1) begin
      if (!live && down >= (i > S ? S : i) + 2 && lives[i]) holds = 0;
      if (live && lives[i] && !sound[i]) holds = 0;
      if (sound[i] && lags[i * N +: N] > 1 + i * R + edges + (i > S) * {most_waiting}) holds = 0;
      if (sound[i] && (lags[i * N +: N] > unread || lags[i * N +: N] < has_moved)) holds = 0;
      for (j = i + 1; j < S + 2; j = j + 1)
        if (sound[i] && sound[j] && lags[i * N +: N] > lags[j * N +: N]) holds = 0;
    end
  end

  assign bad = !is_safe || !holds;
endmodule
"""


def claim(config: Config) -> str:
    return (
        "the crossing never repeats, reorders or overwrites a sample, and skips none without "
        "raising interrupted, under any resets and metastability, with at most "
        f"{plural(Crossing.of(config).most_edges, 'edge')} of s_clk between two of m_clk"
    )


def reading(config: Config, files: list[str]) -> str:
    """Return a Yosys script that leaves the crossing alone, with its pointer cut open."""
    watched = "; ".join(f"rename {net} {name}; expose w:{name}" for name, net in _WATCHED.items())
    return (
        f"read_verilog {' '.join(files)}; hierarchy -top {config.name}_crossing; proc -noopt; "
        f"rename {config.name}_crossing _crossing; "
        "expose -cut -sep _ _crossing/w:fifo_writer_pointer; "
        f"flatten; cd _crossing; {watched}; cd; "
        "design -stash _crossing; design -copy-from _crossing _crossing"
    )


def check(config: Config) -> str:
    size, layout = Crossing.of(config), Layout(config)
    return _CHECK.format(
        **size._asdict(),
        bits=size.address_bits + 1,
        word=config.hardware.lanes * config.formats.input.word,
        wait_bits=size.hold.bit_length(),
        watched=", ".join(f".{name}({name})" for name in _WATCHED),
        s_rst=layout.domains[0].reset,
        m_rst=layout.domains[1].reset,
        active="" if layout.reset_level else "!",
    )
