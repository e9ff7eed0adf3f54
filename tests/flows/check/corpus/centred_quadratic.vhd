-- Three-point Lagrange around the middle sample, in integers. The offset runs from -1/2 to 1/2.
entity centred_quadratic is
  port (
    clk, reset_n, ena : in bit;
    x_in : in integer range -2048 to 2047;
    offset : in integer range -64 to 63;
    y_out : out integer range -4096 to 4095);
end;

architecture plain of centred_quadratic is
  signal a, b, c : integer range -2048 to 2047 := 0;
  signal t : integer range -64 to 63 := 0;
begin
  process begin
    wait until clk = '1';
    if ena = '1' then
      a <= x_in; b <= a; c <= b; t <= offset;
      y_out <= b + ((a - 2 * b + c) * t + (a - c) * 128) * t / 32768;
      if reset_n = '0' then
        a <= 0; b <= 0; c <= 0;
      end if;
    end if;
  end process;
end;
