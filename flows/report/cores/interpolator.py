"""The interpolator has the common report."""

from .base import CoreReport

Report = CoreReport
