// No handshake, and seventy registers that no reset clears. Linear, with a delay in s16/15.
module long_pipe (input clk, rst, input signed [15:0] In1, In2, output [15:0] Out1);
  reg signed [15:0] last;
  reg [16*70-1:0] pipe;
  wire signed [32:0] step = (last - In1) * In2;
  wire [15:0] y = In1 + (step >>> 15);
  always @(posedge clk) {last, pipe} <= {rst ? 16'd0 : In1, pipe[16*69-1:0], y};
  assign Out1 = pipe[16*70-1-:16];
endmodule
