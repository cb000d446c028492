"""What the singular values of a sketch of A say of A."""

import numpy as np

from gpusketch.arrays import Reals


class Preconditioner:
    """Columns are first scaled to length 1, so that their units do not matter."""

    def __init__(self, factor: Reals, n_rows: int, n_columns: int) -> None:
        """`factor` is R of the sketch of [A B]."""
        from scipy.linalg import svd

        R, sides = factor[:n_columns, :n_columns], factor[:n_columns, n_columns:]
        lengths = lengths_of(R)
        self._scales = np.where(lengths > 0, lengths, lengths.max() or 1)[:, None]
        U, sizes, Vt = svd(R / self._scales.T, check_finite=False, lapack_driver="gesvd")
        self.tolerance = 2.0**-51 * sizes[0] * max(n_columns, np.sqrt(n_rows), 16)
        """A singular value up to this is rounding."""
        self.rank = rank = int((sizes > self.tolerance).sum())
        self._sizes = sizes[:rank, None]
        self.condition = sizes[0] / sizes[rank - 1] if rank else 1.0
        self.basis = Vt[:rank].T / sizes[:rank] / self._scales
        """A times this has nearly orthonormal columns."""
        self.lost = Vt[rank:].T / self._scales
        """The directions that the sketch takes to 0."""
        self.start = self.basis @ (U[:, :rank].T @ sides)
        """The solution of the sketched problem."""

    def backward_errors(self, X: Reals, slope: Reals, residuals: Reals) -> Reals:
        """For each side, by what share A must change to make x exact (Karlson and Waldén, 1997).

        `slope` is basis.T @ A.T @ r, and `residuals` has the lengths of r.
        """
        spread = np.hypot(self._sizes * lengths_of(X * self._scales), residuals)
        weighted = np.where(spread > 0, self._sizes * slope / spread, 0)
        return lengths_of(weighted / self._sizes.max(initial=1))

    def shortest(self, X: Reals) -> Reals:
        """Of the solutions that differ only in the lost directions."""
        if not self.lost.size:
            return X
        null = np.linalg.qr(self.lost / lengths_of(self.lost))[0]
        return np.asarray(X - null @ (null.T @ X))


def lengths_of(columns: Reals) -> Reals:
    """With no square that could overflow."""
    return np.asarray(np.hypot.reduce(columns, axis=0, initial=0))
