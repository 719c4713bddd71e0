"""Reductions of a nonlinear equation to a linear one."""
