"""Moments from samples: MomentSampler."""
