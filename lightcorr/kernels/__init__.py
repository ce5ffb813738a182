"""numba functions: NumPy arrays in, NumPy arrays out."""
