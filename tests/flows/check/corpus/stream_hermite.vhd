-- Catmull-Rom with valid and ready on both sides. Its package comes in a file of its own.
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;
use work.word_pkg.all;

entity stream_hermite is
  generic (G_WIDTH : positive := 14; G_FRAC : positive := 10);
  port (
    i_clk, i_rst : in std_logic;
    i_sample : in signed(G_WIDTH - 1 downto 0);
    i_frac : in unsigned(G_FRAC - 1 downto 0);
    i_valid : in std_logic;
    o_ready : out std_logic;
    o_sample : out signed(G_WIDTH - 1 downto 0);
    o_valid : out std_logic;
    i_ready : in std_logic);
end entity;

architecture rtl of stream_hermite is
  subtype word is signed(G_WIDTH + 4 downto 0);
  type window is array (0 to 3) of signed(G_WIDTH - 1 downto 0);
  type fractions is array (0 to 3) of unsigned(G_FRAC - 1 downto 0);
  signal x : window := (others => (others => '0'));
  signal mu : fractions;
  signal full : std_logic_vector(0 to 4);
  signal go : std_logic;
  signal v3, v2, v1, v0, h2, h1, v1_2, v0_2, v0_3 : word;  -- twice each branch

  function wide(a : signed) return word is
  begin
    return resize(a, word'length);
  end;

  function times(a : signed; m : unsigned) return word is
  begin
    return wide(shift_right(a * signed('0' & m), G_FRAC));
  end;
begin
  go <= i_ready or not full(4);
  o_ready <= go;
  o_valid <= full(4);

  process (i_clk, i_rst)
    variable inner : signed(G_WIDTH downto 0);
  begin
    if i_rst = '1' then
      full <= (others => '0');
      x <= (others => (others => '0'));
    elsif rising_edge(i_clk) then
      if i_valid = '1' and go = '1' then
        x <= i_sample & x(0 to 2);
      end if;
      if go = '1' then
        full <= i_valid & full(0 to 3);
        mu <= i_frac & mu(0 to 2);
        inner := resize(x(2), inner'length) - x(1);
        v3 <= wide(x(0)) - x(3) + wide(inner * to_signed(3, 3));
        v2 <= wide(x(3) * to_signed(2, 3)) - wide(inner * to_signed(4, 4)) - x(2) - x(0);
        v1 <= wide(x(1)) + (-wide(x(3)));
        v0 <= shift_left(wide(x(2)), 1);
        h2 <= times(v3, mu(1)) + v2;
        v1_2 <= v1;
        v0_2 <= v0;
        h1 <= times(h2, mu(2)) + v1_2;
        v0_3 <= v0_2;
        o_sample <= clamp(shift_right(times(h1, mu(3)) + v0_3 + 1, 1), G_WIDTH);
      end if;
    end if;
  end process;
end architecture;
