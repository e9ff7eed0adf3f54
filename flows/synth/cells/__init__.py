"""Standard cell libraries, from Liberty files."""
