// Cubic Lagrange on AXI4-Stream. One enable stalls the whole pipeline.
module stream_cubic (
    input aclk,
    input aresetn,
    input signed [15:0] s_tdata,
    input [11:0] s_tuser,
    input s_tvalid,
    output s_tready,
    output reg signed [15:0] m_tdata,
    output m_tvalid,
    input m_tready
);
  reg [4:0] full;
  wire go = m_tready || !m_tvalid;
  assign s_tready = go;
  assign m_tvalid = full[4];

  reg signed [15:0] x0 = 0, x1 = 0, x2 = 0, x3 = 0;
  reg [11:0] mu0, mu1, mu2, mu3;
  wire signed [16:0] minus_x3 = -x3;
  wire signed [16:0] inner = x2 - x1;
  reg signed [19:0] v3, v2, v1, v0, v1_2, v0_2, v0_3;  // six times each branch
  reg signed [21:0] h2, h1;
  wire signed [34:0] p3 = v3 * $signed({1'b0, mu1});
  wire signed [34:0] p2 = h2 * $signed({1'b0, mu2});
  wire signed [34:0] p1 = h1 * $signed({1'b0, mu3});
  wire signed [21:0] h0 = (p1 >>> 12) + v0_3;
  wire signed [43:0] scaled = h0 * 22'sd699051 + 44'sd2097152;
  wire signed [21:0] y = scaled >>> 22;

  always @(posedge aclk) begin
    if (go) begin
      full <= {full, s_tvalid};
      {mu3, mu2, mu1, mu0} <= {mu2, mu1, mu0, s_tuser};
      v3 <= x0 + minus_x3 + 3 * inner;
      v2 <= 3 * (x1 + x3) - 6 * x2;
      v1 <= 6 * x1 - x0 - 3 * x2 + 2 * minus_x3;
      v0 <= 6 * x2;
      h2 <= (p3 >>> 12) + v2;
      {v1_2, v0_2} <= {v1, v0};
      h1 <= (p2 >>> 12) + v1_2;
      v0_3 <= v0_2;
      m_tdata <= y > 32767 ? 32767 : y < -32768 ? -32768 : y;
    end
    if (s_tvalid && go) {x3, x2, x1, x0} <= {x2, x1, x0, s_tdata};
    if (!aresetn) full <= 0;
    if (!aresetn) {x3, x2, x1, x0} <= 0;
  end
endmodule
