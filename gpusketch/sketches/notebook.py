"""A sketch as a notebook shows it."""

import html
import warnings
from typing import Any

from gpusketch.errors import SketchError
from gpusketch.sketches.declarations import Declaration


def as_html(sketch: Any, declared: Declaration) -> str:
    rows = {"rows": f"{sketch.n_updates:,}", "missing": f"{sketch.n_missing:,}"}
    for answer in list(declared.answers.values())[:1]:
        try:
            with warnings.catch_warnings(action="ignore"):
                rows[answer.label] = str(answer.ask(sketch))
        except SketchError as error:
            rows[answer.label] = error.cause
    cells = "".join(
        f"<tr><th>{html.escape(label)}</th><td>{html.escape(text)}</td></tr>"
        for label, text in rows.items()
    )
    return f"<code>{html.escape(repr(sketch))}</code><table>{cells}</table>"
