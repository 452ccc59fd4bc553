"""What the code needs of its process: compiled kernels, signal handling, and the shipped files."""
