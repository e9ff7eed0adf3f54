// Linear resampling from 4 to 3, which waits for the sample after each output before it gives it.
module four_to_three (input clk, rst, in_valid, input signed [15:0] in,
                      output reg out_valid, output reg signed [15:0] out);
  reg signed [15:0] last;
  reg [1:0] turn;
  wire signed [17:0] mu = turn == 1 ? 0 : turn == 2 ? 21845 : 43690;
  wire signed [34:0] step = (in - last) * mu;
  always @(posedge clk) begin
    if (in_valid) {last, turn} <= {in, turn + 2'd1};
    out <= last + (step >>> 16);
    out_valid <= in_valid && turn != 0 && !rst;
    if (rst) {last, turn} <= 0;
  end
endmodule
