"""The last check of an answer, against the problem as it was typed. No reduction, mesh or matrix takes part in it."""
