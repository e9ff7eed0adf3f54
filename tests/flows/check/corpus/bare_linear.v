// No reset, no handshake, offset binary, and an output straight from the inputs at full precision.
module bare_linear (input clock, input [9:0] x, input [5:0] t, output [15:0] y);
  reg [9:0] last;
  always @(posedge clock) last <= x;
  assign y = last * (7'd64 - t) + x * t;
endmodule
