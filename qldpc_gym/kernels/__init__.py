"""Compiled code. Python validates; kernels trust their arguments and check no bounds."""
