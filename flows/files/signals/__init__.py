"""Signal files, read and written in chunks.

`read_values` and `read_codes` load a core's input whole; `open_signal` gives it in chunks.
"""

from .dispatch import open_signal as open_signal
from .dispatch import plan_output as plan_output
from .dispatch import read_codes as read_codes
from .dispatch import read_values as read_values
from .source import FileOptions as FileOptions
from .source import SignalFile as SignalFile
from .source import SignalSpec as SignalSpec
from .target import Target as Target

__all__: list[str] = []
