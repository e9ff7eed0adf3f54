`ifndef BETA_64THS
`define BETA_64THS 32
`endif
