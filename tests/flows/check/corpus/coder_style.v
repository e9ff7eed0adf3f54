// As a model-based generator writes it: numbered ports, a clock enable, and a delay in ufix12_En8.
`timescale 1 ns / 1 ns
module coder_style (clk, reset, clk_enable, In1, In2, ce_out, Out1);
  input clk;
  input reset;
  input clk_enable;
  input signed [15:0] In1;  // sfix16_En15
  input [11:0] In2;  // ufix12_En8
  output ce_out;
  output signed [17:0] Out1;  // sfix18_En15

  reg signed [15:0] Delay_out1, Delay1_out1, Delay2_out1;
  reg signed [17:0] Delay3_out1;
  wire signed [12:0] d = {1'b0, In2};
  wire signed [63:0] Sum_out1 = 64'sd349525 * (Delay2_out1 - In1) + 64'sd1048576 * (Delay_out1 - Delay1_out1);
  wire signed [63:0] Sum1_out1 = 64'sd1048576 * (In1 + Delay1_out1) - 64'sd2097152 * Delay_out1;
  wire signed [63:0] Sum2_out1 = 64'sd2097152 * Delay1_out1 - 64'sd699051 * In1
      - 64'sd1048576 * Delay_out1 - 64'sd349525 * Delay2_out1;
  wire signed [63:0] Sum3_out1 = (Sum_out1 * d >>> 8) + Sum1_out1;
  wire signed [63:0] Sum4_out1 = (Sum3_out1 * d >>> 8) + Sum2_out1;
  wire signed [63:0] Sum5_out1 = (Sum4_out1 * d >>> 8) + 64'sd2097152 * Delay_out1;

  always @(posedge clk or posedge reset) begin : Delay_process
    if (reset == 1'b1) begin
      {Delay_out1, Delay1_out1, Delay2_out1, Delay3_out1} <= 0;
    end else if (clk_enable) begin
      {Delay_out1, Delay1_out1, Delay2_out1} <= {In1, Delay_out1, Delay1_out1};
      Delay3_out1 <= Sum5_out1[38:21];
    end
  end
  assign Out1 = Delay3_out1;
  assign ce_out = clk_enable;
endmodule
