"""For `make test-oldest`: prints each dependency at the oldest version that we declare."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    extras = [project["optional-dependencies"][name] for name in ("dask", "plot", "sklearn")]
    for requirement in (each for group in (project["dependencies"], *extras) for each in group):
        print(requirement.replace(">=", "=="))
