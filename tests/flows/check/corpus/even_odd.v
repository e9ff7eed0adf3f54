// A quadratic B-spline, times 2, with a port for each of the two samples in a clock.
module even_odd (
    input clk,
    input signed [11:0] x0, x1,
    input [4:0] mu0, mu1,
    output reg signed [12:0] y0, y1
);
  reg signed [11:0] old0 = 0, old1 = 0;

  function signed [12:0] spline(input signed [11:0] a, b, c, input [4:0] mu);
    integer t;
    begin
      t = mu;
      spline = ((a - 2 * b + c) * t * t + 64 * (b - a) * t + 1024 * (a + b) + 512) >>> 10;
    end
  endfunction

  always @(posedge clk) begin
    y0 <= spline(old0, old1, x0, mu0);
    y1 <= spline(old1, x0, x1, mu1);
    {old0, old1} <= {x0, x1};
  end
endmodule
