package iq_pkg;
  localparam int MU_BITS = 16;  // with a sign bit, which stays zero
endpackage
