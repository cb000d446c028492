from gpusketch.arrays import Array, Words
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.sum_equal.cuda import bounded_parts, sum_equal
from gpusketch.primitives.updates import Updates


def min_hashes(backend: DeviceBackend, words: Array, mix_keys: Words, updates: Updates) -> None:
    for threads, part in bounded_parts(sum_equal(backend, updates, is_real=True)[0], len(words)):
        backend.launch("min_hashes", threads, words, len(words), mix_keys, part)
