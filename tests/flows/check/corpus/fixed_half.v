// Half a sample by the cubic's weights, (-1, 9, 9, -1) / 16, in transposed form and with no valid.
module fixed_half (input clk, input signed [15:0] x, output reg signed [15:0] y);
  reg signed [20:0] a, b, c, sum;
  wire signed [16:0] rounded = sum + 8 >>> 4;
  always @(posedge clk) begin
    a <= -x;
    b <= a + 9 * x;
    c <= b + 9 * x;
    sum <= c - x;
    y <= rounded > 32767 ? 32767 : rounded < -32768 ? -32768 : rounded;
  end
endmodule
