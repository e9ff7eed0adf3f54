// One multiplier, five clocks for a sample, no ready, and the division by 2 left out.
module serial_hermite (
    input clk, sclr, nd,
    input [15:0] din,
    input [9:0] phase,
    output reg rdy,
    output busy,
    output reg signed [17:0] dout
);
  reg signed [15:0] a, b, c, d;
  reg [9:0] t;
  reg [2:0] step;
  reg signed [20:0] sum;
  wire signed [31:0] product = sum * $signed({1'b0, t}) + 512;
  assign busy = step != 0;
  always @(posedge clk) begin
    rdy <= step == 4;
    step <= step == 4 ? 0 : step + (busy || nd);
    case (step)
      0: if (nd) {a, b, c, d, t} <= #1 {din, a, b, c, phase};
      1: sum <= a - d + 3 * (c - b);
      2: sum <= (product >>> 10) + 2 * d - 5 * c + 4 * b - a;
      3: sum <= (product >>> 10) + b - d;
      4: dout <= (product >>> 10) + 2 * c;
    endcase
    if (sclr) {a, b, c, d, step, rdy} <= 0;
  end
endmodule
