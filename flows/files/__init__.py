"""What farrow reads and writes: signals, manifests, and output folders."""
