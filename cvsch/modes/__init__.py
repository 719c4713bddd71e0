"""Problem → operators and states on qumodes."""
