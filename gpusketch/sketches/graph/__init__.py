"""Connectivity: GraphSketch."""
