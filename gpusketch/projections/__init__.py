"""The public projections: they validate, cut into blocks and document. Back ends compute."""
