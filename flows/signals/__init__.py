"""Signal files, read and written in chunks.

`read_values` and `read_codes` load a core's input whole; `open_signal` gives it in chunks.
"""

from .files import open_signal as open_signal
from .files import plan_output as plan_output
from .files import read_codes as read_codes
from .files import read_values as read_values
from .source import FileOptions as FileOptions
from .source import Signal as Signal
from .source import Stream as Stream
from .target import Target as Target

__all__: list[str] = []
