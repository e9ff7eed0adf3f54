"""The name under which the first release documented this function."""

from .analysis.response import peak_error_db

__all__ = ["peak_error_db"]
