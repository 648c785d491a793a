"""The filter at work: on recordings, in simulations and as C, with a band at every sample."""
