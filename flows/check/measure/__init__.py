"""What a module computes, and so what it ought to give."""
