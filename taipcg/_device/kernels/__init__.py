"""Taichi kernels. Every size is a run-time value, so a new grid compiles nothing."""
