// The core to beat: a cubic Lagrange interpolator, written plainly by hand. It has one filter for
// each power of mu, Horner's rule, whole multipliers, and a register after each operator.
//
//   y[k] = x(k - 2 + mu[k]), with s16/15 samples and u16/16 mu. Latency 11 clocks.
//
// With the samples named a, b, c, d from the oldest, and the output lying between b and c:
//   cubic     = (d - a + 3 (b - c)) / 6
//   quadratic = (a + c) / 2 - b
//   linear    = (3 (2 c - b) - (2 a + d)) / 6
//   y         = ((cubic mu + quadratic) mu + linear) mu + b
// Inner words carry two guard bits. A name's number is the stage whose register it is.
module baseline (
    input         clk,
    input         rst,
    input  [15:0] s_axis_tdata,
    input  [15:0] s_axis_tuser,
    input         s_axis_tvalid,
    output [15:0] m_axis_tdata,
    output        m_axis_tvalid
);
  // 1: the window
  reg signed [15:0] a1, b1, c1, d1;
  reg [11:1] filled;
  always @(posedge clk)
    if (rst) begin
      a1 <= 0;
      b1 <= 0;
      c1 <= 0;
      d1 <= 0;
      filled <= 0;
    end else begin
      filled <= filled << 1 | s_axis_tvalid;
      if (s_axis_tvalid) begin
        a1 <= b1;
        b1 <= c1;
        c1 <= d1;
        d1 <= s_axis_tdata;
      end
    end

  // 2 and 3: the branch filters, the odd ones six times too large
  reg signed [16:0] ends2, middle2, around2;
  reg signed [17:0] rise2, outer2;
  reg signed [19:0] six_cubic3, six_linear3, quadratic3;
  reg signed [15:0] b2;
  always @(posedge clk) begin
    ends2 <= d1 - a1;
    middle2 <= b1 - c1;
    around2 <= a1 + c1;
    rise2 <= (c1 <<< 1) - b1;
    outer2 <= (a1 <<< 1) + d1;
    b2 <= b1;
    six_cubic3 <= ends2 + (middle2 <<< 1) + middle2;
    six_linear3 <= (rise2 <<< 1) + rise2 - outer2;
    quadratic3 <= (around2 <<< 1) - (b2 <<< 2);
  end

  // 4: a sixth, and the guard bits, make 2/3
  localparam signed [21:0] TWO_THIRDS = (1 << 20) / 3;  // 19 fraction bits
  wire signed [41:0] cubic = six_cubic3 * TWO_THIRDS;
  wire signed [41:0] linear = six_linear3 * TWO_THIRDS;
  reg signed [19:0] cubic4, linear4;
  always @(posedge clk) begin
    cubic4  <= cubic >>> 19;
    linear4 <= linear >>> 19;
  end

  // Whatever is needed later waits for its stage.
  reg [15:0] mu1, mu2, mu3, mu4, mu5, mu6, mu7, mu8;
  reg signed [19:0] quadratic4, quadratic5, linear5, linear6, linear7;
  reg signed [15:0] b3, b4, b5, b6, b7, b8, b9;
  always @(posedge clk) begin
    {mu8, mu7, mu6, mu5, mu4, mu3, mu2, mu1} <= {mu7, mu6, mu5, mu4, mu3, mu2, mu1, s_axis_tuser};
    {quadratic5, quadratic4} <= {quadratic4, quadratic3};
    {linear7, linear6, linear5} <= {linear6, linear5, linear4};
    {b9, b8, b7, b6, b5, b4, b3} <= {b8, b7, b6, b5, b4, b3, b2};
  end

  // 5 to 10: Horner's rule
  function signed [19:0] times_mu(input signed [19:0] value, input [15:0] mu);
    reg signed [36:0] product;
    begin
      product  = value * $signed({1'b0, mu});
      times_mu = product >>> 16;
    end
  endfunction

  localparam signed [19:0] ROUNDING = 3;  // 2 rounds to nearest, and 1 repays the dropped bits
  reg signed [19:0] product5, sum6, product7, sum8, product9, sum10;
  always @(posedge clk) begin
    product5 <= times_mu(cubic4, mu4);
    sum6 <= product5 + quadratic5;
    product7 <= times_mu(sum6, mu6);
    sum8 <= product7 + linear7;
    product9 <= times_mu(sum8, mu8);
    sum10 <= product9 + (b9 <<< 2) + ROUNDING;
  end

  // 11: saturation
  wire fits = sum10[19:17] == 3'b000 || sum10[19:17] == 3'b111;
  reg [15:0] y11;
  always @(posedge clk) y11 <= fits ? sum10[17:2] : {sum10[19], {15{!sum10[19]}}};

  assign m_axis_tdata  = y11;
  assign m_axis_tvalid = filled[11];
endmodule
