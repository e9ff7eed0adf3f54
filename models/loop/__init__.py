"""The design of a symbol timing loop: detector, loop filter, lock flag and pipeline."""
