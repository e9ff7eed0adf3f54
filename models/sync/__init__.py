"""The timing loop of `symbol_sync`: its keys, its design, its arithmetic and its models."""
