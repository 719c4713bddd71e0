"""From `tol` to the sizes of a circuit: by running it, by predicting from smaller ones, or by bounds."""
