"""Puts each side's error beside its rate."""

from collections.abc import Callable
from typing import Any

import gpusketch as gs


def off_by(found: Any, exact: float) -> str:
    assert not isinstance(found, gs.Estimate) or exact in found
    return f"off by {abs(float(found) / exact - 1):.2%}"


def with_errors(peers: dict[str, Callable[[], Any]], exact: float) -> dict[str, Callable[[], Any]]:
    return {f"{name}, {off_by(call(), exact)}": call for name, call in peers.items()}
