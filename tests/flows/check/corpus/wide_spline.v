// A cubic B-spline with every bit kept, so with a gain of 6. It has a strobe in, and none out.
module wide_spline (
    input clk, rst, sample_stb, bypass,
    input signed [17:0] sample,
    input [15:0] frac,
    output reg signed [69:0] result
);
  reg signed [17:0] a, b, c, d;
  reg signed [16:0] t;
  reg signed [69:0] sum;
  always @(posedge clk) begin
    if (rst) {a, b, c, d} <= 0;
    else if (sample_stb) {a, b, c, d} <= {sample, a, b, c};
    t <= frac;
    sum <= (((a - 3 * b + 3 * c - d) * t + (3 * (b - 2 * c + d) <<< 16)) * t + (3 * (b - d) <<< 32)) * t
        + (b + 4 * c + d <<< 48);
    result <= bypass ? c : sum;
  end
endmodule
