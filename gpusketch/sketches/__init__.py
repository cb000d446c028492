"""The container that all sketches share, and a folder for each family of kinds."""
