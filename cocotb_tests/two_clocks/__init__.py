"""The bench for a core between two clocks. It plays a script, and its record is judged after."""
