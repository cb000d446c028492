"""l_p norms: StableSketch."""
