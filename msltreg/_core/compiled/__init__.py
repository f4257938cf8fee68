"""What compiled kernels are written with: `lanes` for vector arithmetic, and `kernels` and `cache` for compiling once.

Importing any loads numba, which takes a moment, so a kernel's module is imported where it is first used.
"""

WIDTH = 16  # the paths or tables that a kernel works on side by side; 8 and 32 are both slower
