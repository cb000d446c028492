"""The options that several commands share. They are spelled as in the library."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option

Files = Annotated[
    list[str],
    Argument(help="Files, folders or globs, or - for standard input.", show_default=False),
]
Output = Annotated[str, Option("--output", "-o", help="The file to write.", show_default=False)]
Weight = Annotated[str | None, Option(metavar="COL", help="The column of weights; else each is 1.")]
Epsilon = Annotated[float | None, Option(help="The relative error to allow.")]
Delta = Annotated[float, Option(help="The probability that an interval misses.")]
Seed = Annotated[int, Option(help="Fixes the hashes. Only sketches of one seed combine.")]
Backend = Annotated[str, Option(help="auto, cuda, cuda:N, cpu or numpy.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A Dask scheduler, whose workers then share out the files."),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Guard = Annotated[bool, Option(help="In a CSV, put ' before text that a spreadsheet would run.")]
Top = Annotated[int, Option(min=0, max=10**5, help="How many heavy keys to list.")]


def _reading(kind: Any, help: str, *names: str, **more: Any) -> Any:
    return Annotated[kind, Option(*names, help=help, rich_help_panel="Reading files", **more)]


_READING = {
    "null": _reading(list[str] | None, "Text that means missing, such as NA. May be repeated."),
    "key_type": _reading(
        list[str] | None,
        "What text stands for: text, int, float, bool or date; in all keys, or as COL=TYPE.",
    ),
    "format": _reading(str | None, "parquet, arrow, csv, json, jsonl, npy or lines."),
    "delimiter": _reading(str | None, "The character between fields, or tab, or space."),
    "encoding": _reading(str | None, "Such as utf-8, utf-16 or cp1252."),
    "header": _reading(
        bool | None,
        "With none, columns are named 1, 2, ...",
        "--header/--no-header",
        show_default=False,
    ),
    "skip_rows": _reading(int | None, "The number of lines above the header."),
    "decimal": _reading(str | None, "The decimal mark of numbers: . or ,"),
    "quote": _reading(str | None, "The character around fields, or '' for none."),
    "comment": _reading(str | None, "The character that starts a line to skip, or '' for none."),
}


def gathering(command: Callable[..., None], name: str, options: dict[str, tuple[Any, Any]]) -> Any:
    """Gives a command more options, each an annotation and a default. It gets them as one dict."""

    @wraps(command)
    def with_options(**arguments: Any) -> None:
        command(**{name: {option: arguments.pop(option) for option in options}}, **arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != name]
    added = [
        inspect.Parameter(option, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for option, (kind, default) in options.items()
    ]
    with_options.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    with_options.__annotations__ = {p.name: p.annotation for p in own + added}
    return with_options


def reads_files(command: Callable[..., None]) -> Any:
    return gathering(command, "reading", {name: (kind, None) for name, kind in _READING.items()})
