"""Reading users' text files: encodings, exact numbers, tables and MATLAB's matrices."""
