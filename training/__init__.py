"""Learning the weights of the `ffd` descriptor."""
