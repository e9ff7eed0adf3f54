-- A linear interpolator for I and Q at twice the clock's rate. The earlier sample is the upper half
-- of each port, and both have the same mu.
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;

entity two_phase is
  port (
    clk : in std_logic;
    i_in, q_in : in std_logic_vector(23 downto 0);
    mu : in unsigned(7 downto 0);
    i_out, q_out : out std_logic_vector(23 downto 0));
end entity;

architecture rtl of two_phase is
  subtype sample is std_logic_vector(11 downto 0);
  signal i_last, q_last : sample := (others => '0');

  function between(a, b : sample; t : unsigned) return sample is
    constant step : signed := (resize(signed(b), 13) - signed(a)) * signed('0' & t) + 128;
  begin
    return std_logic_vector(resize(signed(a) + shift_right(step, 8), 12));
  end function;

  function pair(last : sample; x : std_logic_vector; t : unsigned) return std_logic_vector is
  begin
    return between(last, x(23 downto 12), t) & between(x(23 downto 12), x(11 downto 0), t);
  end function;
begin
  process (clk) begin
    if rising_edge(clk) then
      i_out <= pair(i_last, i_in, mu);
      q_out <= pair(q_last, q_in, mu);
      i_last <= i_in(11 downto 0);
      q_last <= q_in(11 downto 0);
    end if;
  end process;
end architecture;
