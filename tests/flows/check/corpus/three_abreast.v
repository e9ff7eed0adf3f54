// A linear interpolator for three samples in a clock, with the earliest lowest.
module three_abreast (
    input clk,
    input rst,
    input in_valid,
    input [29:0] x,
    input [17:0] mu,
    output reg out_valid,
    output reg [29:0] y
);
  reg [9:0] last;
  wire [39:0] line = {x, last};

  function [9:0] between(input signed [9:0] a, input signed [9:0] b, input [5:0] t);
    reg signed [17:0] step;
    begin
      step = (b - a) * $signed({1'b0, t}) + 32;
      between = a + (step >>> 6);
    end
  endfunction

  always @(posedge clk) begin
    y[9:0] <= between(line[9:0], line[19:10], mu[5:0]);
    y[19:10] <= between(line[19:10], line[29:20], mu[11:6]);
    y[29:20] <= between(line[29:20], line[39:30], mu[17:12]);
    out_valid <= in_valid && !rst;
    if (in_valid) last <= x[29:20];
    if (rst) last <= 0;
  end
endmodule
