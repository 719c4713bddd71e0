"""Rewritings of a problem into one that is easier to discretise, each with its way back to u."""
