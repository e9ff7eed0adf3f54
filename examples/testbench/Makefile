# A plain cocotb Makefile. Run `make`, or `make SIM=verilator`.
SIM ?= icarus
TOPLEVEL_LANG = verilog
VERILOG_SOURCES = $(CURDIR)/build/converter.v $(CURDIR)/receiver.v
COCOTB_TOPLEVEL = receiver
COCOTB_TEST_MODULES = test_receiver

ifeq ($(SIM),verilator)
# The core leaves it to Verilog to extend the operands of a sum.
COMPILE_ARGS += -Wno-WIDTH
endif

include $(shell cocotb-config --makefiles)/Makefile.sim

$(CURDIR)/build/converter.v: core.toml
	farrow generate core.toml -o build
	touch $@
