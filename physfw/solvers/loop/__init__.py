"""The compiled loop: numba functions on one block of memory, which call kernels by pointer."""
