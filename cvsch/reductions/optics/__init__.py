"""Oscillatory problem → smooth problems, and how to put the answers together."""
