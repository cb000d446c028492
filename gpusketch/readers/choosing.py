"""The columns that are asked for, from a file and from the names of its folders."""

from collections.abc import Iterator

import pyarrow as pa

from gpusketch.errors import brief
from gpusketch.readers.columns import Address, Finder, Table, named_apart, nested_names
from gpusketch.readers.options import Note, Piece, ReadOptions, Unreadable, folded


def chosen_pieces(
    table: Table, partitions: dict[str, str | None], options: ReadOptions, note: Note
) -> Iterator[Piece]:
    every = _every_column(table, options, note if options.takes_all else lambda _: None)
    by_folder = {folded(name): value for name, value in partitions.items()}
    wanted = options.columns or [*every, *(name for name in partitions if options.spreads)]
    finder, addresses = Finder(table), {}
    for name in wanted:
        found = every.get(name) if options.takes_all else None
        found = found or finder.find(name)
        if found is not None and found.place in table.unreadable:
            raise Unreadable(f"column {name!r} cannot be read: {table.unreadable[found.place]}")
        if found is not None:
            addresses[name] = found
        elif folded(name) not in by_folder:
            raise finder.lacks(name)
    late = (
        [name for name, address in every.items() if address not in {*addresses.values()}]
        if options.were_first_files
        else []
    )
    if late:
        note(f"the first file lacks its columns {brief(late)}, so they are left out; read it apart")
    # Rows must be counted even where only partitions are wanted.
    for piece in table.read([*addresses.values()] or [*every.values()][:1]) if every else ():
        own, length = dict(zip(addresses, piece.batch.columns, strict=False)), len(piece.batch)
        columns = {
            name: own[name]
            if name in own
            else pa.repeat(pa.scalar(by_folder[folded(name)], pa.string()), length)
            for name in wanted
        }
        yield piece._replace(batch=pa.record_batch(columns), indexes=table.indexes)


def _every_column(table: Table, options: ReadOptions, note: Note) -> dict[str, Address]:
    every = {
        name: Address(place)
        for name, place in named_apart(table.names).items()
        if place not in table.unused
    }
    for name, address in list(every.items()):
        if address.place in table.unreadable:
            note(f"column {name!r} is left out, since {table.unreadable[address.place]}")
            del every[name]
    inner = {(each.place, each.fields[:-1]) for each in table.nested}
    for name, address in nested_names(table).items() if options.spreads else ():
        if address not in inner and address.place not in table.unreadable:
            every.setdefault(name, address)
    return dict(sorted(every.items(), key=lambda item: item[1].place))
