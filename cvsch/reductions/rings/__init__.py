"""Reductions that bring walls, waves and lines to a ring, where a derivative is a few gates. They serve `compile`."""
