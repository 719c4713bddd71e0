"""What a call returns, with its plots and its files."""
