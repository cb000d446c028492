"""How much each group has been given."""

from typing import Any, NamedTuple, Self

import numpy as np

from gpusketch.arrays import EXACT_BELOW, Reals, Rows


class GroupTallies(NamedTuple):
    rows: Rows
    missing: Rows
    gross: Reals
    """The sum of |weight|. For a kind that cannot delete, each counts as 1."""
    may_delete: bool = False
    fineness: int = 0
    is_real: bool = False
    """Whether any weight has been a float."""

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))

    @property
    def rounding(self) -> Reals:
        """How far float sums may have taken a group's totals, or a row of its table, in all."""
        is_exact = self.gross < (EXACT_BELOW[self.fineness] if self.is_real else np.inf)
        return np.where(is_exact, 0, self.rows * 2.0**-51 * self.gross)

    def at(self, groups: Any) -> Self:
        return self._replace(
            rows=self.rows[groups], missing=self.missing[groups], gross=self.gross[groups]
        )

    def plus(self, more: Self, groups: Rows, n_groups: int) -> Self:
        """Each of `more` goes to one of `groups`, of which some may be new."""
        sums: list[Any] = [
            np.pad(mine, (0, n_groups - len(mine)))
            for mine in (self.rows, self.missing, self.gross)
        ]
        for mine, theirs in zip(sums, (more.rows, more.missing, more.gross), strict=True):
            if theirs.any():
                np.add.at(mine, groups, theirs)
        return type(self)(
            sums[0],
            sums[1],
            sums[2],
            self.may_delete or more.may_delete,
            max(self.fineness, more.fineness),
            self.is_real or more.is_real,
        )
