from gpusketch.arrays import Array, Words
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.updates import Updates


def add_mixed(
    backend: DeviceBackend, sums: Array, mix_keys: Words, updates: Updates, null: int
) -> None:
    backend.launch(
        "add_mixed", updates.length, sums, mix_keys if len(mix_keys) else None, updates, null
    )
