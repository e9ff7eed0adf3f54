// Piecewise parabolic on separate I and Q ports, with debug outputs beside them.
`include "iq_beta.svh"

module iq_parabolic #(parameter int W = 12) (
    input logic clk_i, rst_ni, din_valid,
    input logic signed [W-1:0] din_i, din_q,
    input logic signed [iq_pkg::MU_BITS-1:0] mu,
    output logic dout_valid,
    output logic signed [W-1:0] dout_i, dout_q,
    output logic [15:0] samples_seen
);
  logic valid;
  logic signed [15:0] mu_r;
  always_ff @(posedge clk_i or negedge rst_ni)
    if (!rst_ni) {valid, dout_valid, samples_seen} <= '0;
    else {valid, dout_valid, samples_seen} <= {din_valid, valid, samples_seen + 16'(din_valid)};
  always_ff @(posedge clk_i) mu_r <= mu;

  parabolic_lane #(W) lane_i (.clk_i, .rst_ni, .take(din_valid), .x(din_i), .mu(mu_r), .y(dout_i));
  parabolic_lane #(W) lane_q (.clk_i, .rst_ni, .take(din_valid), .x(din_q), .mu(mu_r), .y(dout_q));
endmodule

module parabolic_lane #(parameter int W = 8) (
    input logic clk_i, rst_ni, take,
    input logic signed [W-1:0] x,
    input logic signed [15:0] mu,
    output logic signed [W-1:0] y
);
  localparam longint TOP = 2 ** (W - 1) - 1;
  logic signed [W-1:0] a, b, c, d;
  logic signed [63:0] bend, sum;
  always_comb begin
    bend = `BETA_64THS * (a - b - c + d);
    sum = ((((bend * mu >>> 15) - bend + 64 * (b - c)) * mu >>> 15) + 64 * c + 32) >>> 6;
  end
  always_ff @(posedge clk_i or negedge rst_ni)
    if (!rst_ni) {a, b, c, d} <= '0;
    else if (take) {a, b, c, d} <= {x, a, b, c};
  always_ff @(posedge clk_i) y <= sum > TOP ? TOP : sum < -TOP - 1 ? -TOP - 1 : sum;
endmodule
