"""The public sketch classes: they validate, chunk, lock and document. Back ends compute."""
