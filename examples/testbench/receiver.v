// A user's design, with a generated core inside it: a mute switch, and then the resampler.
`timescale 1ns / 1ps
module receiver (
    input         clock,
    input         reset_n,
    input         mute,
    input  [15:0] adc_tdata,
    input         adc_tlast,
    input         adc_tvalid,
    output        adc_tready,
    output [15:0] audio_tdata,
    output        audio_tlast,
    output        audio_tvalid,
    input         audio_tready
);
  converter u_core (
      .clk(clock),
      .rst(!reset_n),
      .s_axis_tdata(mute ? 16'd0 : adc_tdata),
      .s_axis_tlast(adc_tlast),
      .s_axis_tvalid(adc_tvalid),
      .s_axis_tready(adc_tready),
      .m_axis_tdata(audio_tdata),
      .m_axis_tlast(audio_tlast),
      .m_axis_tvalid(audio_tvalid),
      .m_axis_tready(audio_tready)
  );
endmodule
