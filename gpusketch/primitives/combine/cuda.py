from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import variant


def combine(backend: DeviceBackend, target: Array, source: Array, factor: float) -> None:
    arguments = (target, source.reshape(-1), target.size, factor)
    backend.launch(variant("combine", target), target.size, *arguments)


def keep_highest(backend: DeviceBackend, target: Array, source: Array) -> None:
    backend.launch(f"keep_highest_{target.dtype}", target.size, target, source, target.size)


def combine_modulo(backend: DeviceBackend, target: Array, source: Array, sign: int) -> None:
    backend.launch(f"combine_modulo_{target.dtype}", target.size, target, source, target.size, sign)
