from gpusketch.arrays import Array, slices
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import INSTRUCTIONS_PER_LAUNCH, Launch, plan_plain
from gpusketch.primitives.estimate_signed.reference import Known
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import RowHashes


def estimate_signed(
    backend: DeviceBackend,
    table: Array,
    hashes: RowHashes,
    updates: Updates,
    known: Known,
    margin: float,
    out: tuple[Array, ...],
) -> None:
    # Each thread sorts its key's counters in shared memory.
    plain, per_thread = plan_plain(updates.length, backend.limits), 8 * len(table)
    threads = max(min(plain.threads, 2**15 // per_thread // 32 * 32), 32)
    plan = Launch(
        plain.blocks * plain.threads // threads, threads, shared_bytes=threads * per_thread
    )
    for rows in slices(
        range(updates.length), INSTRUCTIONS_PER_LAUNCH // (4 * (len(table) + 8) ** 2)
    ):
        vectors = [*(vector[rows] for vector in out), None, None][:3]
        arguments = (updates.part(rows), known.keys, len(known.keys), known.facts, margin, *vectors)
        backend.launch("estimate_signed", plan, table, hashes, *arguments)
