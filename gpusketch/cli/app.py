"""The commands and their arguments. Nothing heavy is imported here, so that --help is quick."""

from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

from gpusketch import __version__
from gpusketch.cli.options import (
    AsJson,
    Backend,
    Delta,
    Epsilon,
    Files,
    Output,
    Scheduler,
    Seed,
    Top,
    Weight,
    reads_files,
)

app = Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["-h", "--help"]},
)
Reading = dict[str, Any]


def _examples(*lines: str) -> str:
    return "Examples:\n\n" + "\n\n".join(f"gpusketch {line}" for line in lines)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpusketch {__version__}")
        raise Exit


@app.callback(epilog=_examples("profile flights.csv.zip --null NA", "build --help"))
def _all(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Answers about huge files, in one pass and in little memory, with error bars that hold."""


@app.command(
    epilog=_examples(
        "profile flights.csv.zip --null NA", "profile 'logs/*.parquet' --key user --json"
    )
)
@reads_files
def profile(
    files: Files,
    key: Annotated[
        list[str] | None, Option(metavar="COL", help="A column; by default, all.")
    ] = None,
    top: Top = 5,
    epsilon: Epsilon = None,
    delta: Delta = 0.01,
    seed: Seed = 0,
    backend: Backend = "auto",
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Each column's rows, missing, distinct count, F2 and top keys."""
    from gpusketch.cli import profiling

    accuracy = {"epsilon": epsilon, "delta": delta, "seed": seed, "backend": backend}
    profiling.profile(files, key, top, accuracy, reading, scheduler, as_json)


@app.command(
    epilog=_examples(
        "build sales.csv --key sku --weight units --track 100 -o sales.sketch",
        "build visits/ --key user --key day --kind hyperloglog -o visits.sketch",
    )
)
@reads_files
def build(
    files: Files,
    output: Output,
    key: Annotated[
        list[str] | None,
        Option(metavar="COL", help="Several make a composite key, or a graph's two ends."),
    ] = None,
    weight: Weight = None,
    kind: Annotated[
        str, Option(help="countsketch, ams, stable, sampler, minhash, hyperloglog, l0 or graph.")
    ] = "countsketch",
    epsilon: Epsilon = None,
    delta: Delta = 0.01,
    width: Annotated[int | None, Option(help="For countsketch, ams and l0.")] = None,
    depth: Annotated[int | None, Option(help="For countsketch and ams.")] = None,
    size: Annotated[int | None, Option(help="For stable, sampler and minhash.")] = None,
    precision: Annotated[int | None, Option(help="For hyperloglog.")] = None,
    track: Annotated[int | None, Option(help="For countsketch: keep this many heavy keys.")] = None,
    p: Annotated[float | None, Option("--p", help="For stable: from 0.1 to 2.")] = None,
    n_distinct: Annotated[int | None, Option(help="For sampler: the most keys there are.")] = None,
    n_vertices: Annotated[int | None, Option(help="For graph: vertices are below this.")] = None,
    seed: Seed = 0,
    backend: Backend = "auto",
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Save a sketch of any kind."""
    from gpusketch.cli import building

    arguments = {"epsilon": epsilon, "delta": delta, "seed": seed, "backend": backend, "p": p}
    arguments |= {"width": width, "depth": depth, "size": size, "precision": precision}
    arguments |= {"track": track, "n_distinct": n_distinct, "n_vertices": n_vertices}
    building.build(files, output, key, weight, kind, arguments, reading, scheduler, as_json)


@app.command(epilog=_examples("show sales.sketch --top 20"))
def show(
    sketch: Annotated[str, Argument(help="A saved sketch.", show_default=False)],
    top: Top = 10,
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """A sketch's parameters, and all its estimates."""
    from gpusketch.cli import saved

    saved.show(sketch, top, backend, as_json)


@app.command(epilog=_examples("merge days/*.sketch --subtract refunds.sketch -o year.sketch"))
def merge(
    sketches: Annotated[list[str], Argument(help="Files, folders or globs.", show_default=False)],
    output: Output,
    subtract: Annotated[
        list[str] | None, Option(help="A sketch to take away. May be repeated.")
    ] = None,
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Combine sketches of one kind, shape and seed."""
    from gpusketch.cli import saved

    saved.merge(sketches, subtract or [], output, backend, as_json)


@app.command(epilog=_examples("compare monday.sketch tuesday.sketch"))
def compare(
    a: Annotated[str, Argument(help="A saved sketch.", show_default=False)],
    b: Annotated[str, Argument(help="Another of its kind, shape and seed.", show_default=False)],
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Join size, distance or Jaccard similarity, as the kind allows."""
    from gpusketch.cli import saved

    saved.compare(a, b, backend, as_json)


@app.command(
    epilog=_examples(
        "project points.npy -o small.npy --epsilon 0.2 --plot distortion.png",
        "project words.npz -o small.parquet --dim 256 --kind sparse",
    )
)
@reads_files
def project(
    points: Annotated[str, Argument(help=".npy, sparse .npz, Parquet or CSV.", show_default=False)],
    output: Annotated[
        str, Option("--output", "-o", help=".npy, .parquet or .csv.", show_default=False)
    ],
    dim: Annotated[
        int | None, Option("--dim", "--n-components", help="The result's dimension.")
    ] = None,
    epsilon: Annotated[
        float | None, Option(help="Or: keep every distance within this share.")
    ] = None,
    kind: Annotated[
        str, Option(help="gaussian, rademacher, achlioptas, sparse, hadamard, stable or cauchy.")
    ] = "gaussian",
    column: Annotated[
        list[str] | None, Option(metavar="COL", help="A feature; by default, all.")
    ] = None,
    plot: Annotated[str | None, Option(metavar="PNG", help="Draw the distortion.")] = None,
    p: Annotated[float | None, Option("--p", help="For stable: from 0.1 to 2.")] = None,
    density: Annotated[float | None, Option(help="For achlioptas.")] = None,
    sparsity: Annotated[int | None, Option(help="For sparse.")] = None,
    delta: Delta = 0.01,
    seed: Seed = 0,
    backend: Backend = "auto",
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Project points to fewer dimensions, and report the distortion."""
    from gpusketch.cli import projecting

    request = projecting.Request(kind, dim, epsilon, delta, seed, backend, p, density, sparsity)
    projecting.project(points, output, request, column, plot, reading, as_json)


@app.command(epilog=_examples("components routes.csv --source from --target to --weight change"))
@reads_files
def components(
    edges: Files,
    source: Annotated[str, Option(metavar="COL", help="One end of each edge.", show_default=False)],
    target: Annotated[str, Option(metavar="COL", help="The other.", show_default=False)],
    weight: Weight = None,
    output: Annotated[
        str | None, Option("--output", "-o", help="A CSV of each vertex and its component.")
    ] = None,
    n_vertices: Annotated[
        int | None, Option(help="Vertices are the numbers below this, and not names.")
    ] = None,
    delta: Annotated[float, Option(help="The probability of no answer.")] = 0.01,
    seed: Seed = 0,
    backend: Backend = "auto",
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """What is connected after a stream of edges. A weight of -1 deletes one."""
    from gpusketch.cli import connectivity

    arguments = {"delta": delta, "seed": seed, "backend": backend}
    connectivity.components(
        edges, [source, target], weight, output, n_vertices, arguments, reading, as_json
    )


@app.command(epilog=_examples("doctor", "doctor --backend cuda:1"))
def doctor(
    backend: Annotated[str, Option(help="The GPU to check.")] = "cuda",
    measure: Annotated[bool, Option(help="Time each check too.")] = True,
    as_json: AsJson = False,
) -> None:
    """The back ends and how to get a missing one. On a GPU, check and time every kernel."""
    from gpusketch.cli.doctor import check_up

    if not check_up(backend, measure, as_json):
        raise Exit(1)
