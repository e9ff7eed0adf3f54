// A linear delay line of up to 8 samples, with the delay in u8/4.
module short_line (input clk, rst, ce, input signed [15:0] din, input [7:0] delay,
                   output reg signed [15:0] dout);
  reg [16*9-1:0] past;
  wire [16*10-1:0] line = {past, din};
  wire signed [15:0] near = line >> 16 * delay[7:4], far = line >> 16 * delay[7:4] + 16;
  wire signed [21:0] step = (far - near) * $signed({1'b0, delay[3:0]});
  always @(posedge clk)
    if (rst) past <= 0;
    else if (ce) begin
      past <= line;
      dout <= near + (step >>> 4);
    end
endmodule
