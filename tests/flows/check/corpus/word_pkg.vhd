library ieee;
use ieee.numeric_std.all;

package word_pkg is
  function clamp(value : signed; bits : positive) return signed;
end package;

package body word_pkg is
  function clamp(value : signed; bits : positive) return signed is
  begin
    if value >= 2 ** (bits - 1) then
      return to_signed(2 ** (bits - 1) - 1, bits);
    elsif value < -2 ** (bits - 1) then
      return to_signed(-2 ** (bits - 1), bits);
    end if;
    return resize(value, bits);
  end;
end package body;
