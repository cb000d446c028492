from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend


def copy_points(backend: DeviceBackend, source: Array, target: Array, accumulate: bool) -> None:
    backend.launch(f"copy_points_{target.dtype}", source.size, source, target, accumulate)
