// No name tells anything. It is linear: p2 is the clock, p0 resets when low, and p4 is a strobe.
module nameless (input p0, input [7:0] p1, input p2, input [13:0] p3, input p4,
                 output reg q0, output reg [13:0] q1);
  reg signed [13:0] last;
  wire signed [23:0] step = ($signed(p3) - last) * $signed({1'b0, p1});
  always @(posedge p2) begin
    q0 <= p4 && p0;
    if (!p0) last <= 0;
    else if (p4) last <= p3;
    q1 <= last + (step >>> 8);
  end
endmodule
