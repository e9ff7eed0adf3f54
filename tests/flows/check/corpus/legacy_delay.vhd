-- VHDL-93 with the Synopsys packages. A parabola through three samples, d back from the newest.
LIBRARY ieee;
USE ieee.std_logic_1164.ALL;
USE ieee.std_logic_arith.ALL;
USE ieee.std_logic_signed.ALL;

ENTITY Legacy_Delay IS
  PORT (Clk, ResetN, DataInValid : IN std_logic;
        DataIn : IN std_logic_vector(11 DOWNTO 0);
        D : IN std_logic_vector(8 DOWNTO 0);
        DataOutValid : OUT std_logic;
        DataOut : OUT std_logic_vector(15 DOWNTO 0));
END Legacy_Delay;

ARCHITECTURE rtl OF Legacy_Delay IS
  SIGNAL a, b, force : integer := 0;  -- a word that VHDL-2008 reserves
BEGIN
  PROCESS (Clk)
    VARIABLE x, t : integer;
  BEGIN
    IF Clk'event AND Clk = '1' THEN
      DataOutValid <= DataInValid AND ResetN;
      IF ResetN = '0' THEN
        a <= 0; b <= 0; force <= 0;
        DataOut <= (OTHERS => '0');
      ELSIF DataInValid = '1' THEN
        x := conv_integer(DataIn);
        t := conv_integer(D);
        a <= x;
        b <= a;
        force <= x;
        DataOut <= conv_std_logic_vector(((x - 2 * a + b) * t + (4 * a - 3 * x - b) * 256) * t / 32768 + 4 * x, 16);
      END IF;
    END IF;
  END PROCESS;
END rtl;
