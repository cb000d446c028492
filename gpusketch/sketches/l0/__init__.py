"""The keys that survive deletions: L0Sketch."""
