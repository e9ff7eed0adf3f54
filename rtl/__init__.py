"""MyHDL descriptions of the cores, and their conversion to Verilog and VHDL."""

__all__: list[str] = []
