"""The true plant in motion: random paths, and the search for the worst. None of it shares code with the proof."""
