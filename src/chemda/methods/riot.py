"""The randomized incremental optimal technique gives inner solvers whose model runs come in independent blocks."""

from dataclasses import dataclass, field

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.linalg.operators import LinearOperator
from chemda.methods import sketches
from chemda.methods.bases import Reached, require_symmetry
from chemda.methods.hessian import Hessian, Increment

_WORTH_KEEPING = 0.01  # the least eigenvalue of a mode that the next outer loop starts from


@dataclass(eq=False)
class Riot:
    """Hybrid RIOT-51 adds blocks of modes until they suffice (Guerrette 2016, Algorithm 1).

    The modes found so far precondition the random vectors: those are draws from the posterior as it
    stands, so their images show what it still lacks. The next outer loop starts from the same
    combinations of observations, so one instance serves one problem.
    """

    block_size: int
    most_modes: int
    variance_tolerance: float  # information left out, per degree of freedom found
    generator: np.random.Generator
    _kept: Floats | None = field(default=None, init=False)
    name = "riot"
    precise = True

    def probes(self, hessian: Hessian, count: int) -> Floats:
        return hessian.power(-0.5, self.generator.normal(size=(count, hessian.modes.shape[1])))

    def suffices(self, left_out: float, hessian: Hessian) -> bool:
        return left_out <= self.variance_tolerance * max(1.0, hessian.degrees_of_freedom)

    def solve(self, jacobian: LinearOperator, right_side: Floats, tolerance: float) -> Increment:
        reached = Reached(jacobian, self.most_modes)
        if self._kept is not None:
            reached.extend(self._kept)
        hessian = Hessian.of_rows(reached.rows.array, complete=False)
        probing = not len(reached)
        with progress.task("RIOT: increment") as advance:
            while True:
                direction = hessian.power(-1, right_side)
                if converged := len(reached) == jacobian.shape[0]:
                    break
                vectors = np.vstack([direction, self.probes(hessian, self.block_size * probing)])
                images = jacobian.apply(vectors)
                # The curvature that the modes lack along the direction bounds the error in d·right_side.
                lacking = np.sum(reached.basis.remainder(images[0]) ** 2)
                converged, before = bool(lacking <= tolerance * (direction @ right_side)), len(reached)
                if probing or not converged:
                    hessian = self._grown(reached, vectors, images, hessian, leading=1)
                if converged or len(reached) == before:
                    break
                probing = not hessian.complete
                advance(f"{len(reached)} modes")
        eigenvalues, rotation = np.linalg.eigh(reached.rows.array @ reached.rows.array.T)
        self._kept = rotation[:, eigenvalues > _WORTH_KEEPING].T @ reached.basis.array
        return Increment(direction, hessian, converged, lambda: self.finish(reached, hessian))

    def finish(self, reached: Reached, hessian: Hessian) -> Hessian:
        """Add modes until the variances have converged."""
        with progress.task("RIOT: variances") as advance:
            while not hessian.complete and len(reached) < reached.most:
                before, vectors = len(reached), self.probes(hessian, self.block_size)
                hessian = self._grown(reached, vectors, reached.jacobian.apply(vectors), hessian, leading=0)
                if len(reached) == before:
                    break
                advance(f"{len(reached)} modes")
        return hessian.judged(hessian.complete or len(reached) == reached.jacobian.shape[0])

    def _grown(self, reached: Reached, vectors: Floats, images: Floats, last: Hessian, leading: int) -> Hessian:
        """Return the Hessian with these images among its modes. Those after the `leading` ones are of probes."""
        missing = absorb(reached, images, leading)
        require_symmetry(images @ reached.basis.array.T, reached.rows.array, vectors)
        hessian = Hessian.of_rows(reached.rows.array)
        return hessian.judged(last.complete or self.suffices(missing, hessian))


def absorb(reached: Reached, images: Floats, leading: int) -> float:
    """Add images to the basis, and estimate the information that is still left out; infinite if it cannot be told.

    The images after the `leading` ones are of draws from the posterior. The mean square of such an image outside
    the basis is the sum of the eigenvalues left out, relative to that posterior, which bounds the relative error
    of every variance. Each is measured against the basis with all the others in it, so no run is spent on the test.
    """
    observations, probes = reached.jacobian.shape[0], len(images) - leading
    if probes and reached.most == observations <= 2 * len(reached) + len(images):
        # A mode costs a tangent and an adjoint run, but the rest of the observations only an adjoint run each.
        reached.extend(np.linalg.qr(reached.basis.array.T, mode="complete")[0][:, len(reached) :].T)
        return 0.0
    outside, room = reached.basis.remainder(images), reached.most - len(reached)
    reached.extend(images)
    if len(reached) == observations:
        return 0.0
    if not probes:
        return np.inf
    if room < len(images):
        return float(np.sum(reached.basis.remainder(images[leading:]) ** 2) / probes)
    squares, rotation = np.linalg.eigh(outside @ outside.T)
    floored = np.maximum(squares, max(1e-16 * squares[-1], 1e-200))
    return float(np.mean(1 / (rotation[leading:] ** 2 @ (1 / floored))))


@dataclass(frozen=True, eq=False)
class FixedRank:
    """RIOT as published makes one fresh sketch in each outer loop. Only the final variances get further modes."""

    riot: Riot
    variant: sketches.Variant
    subspace_iterations: int = 0
    hybrid: bool = True
    form: sketches.Form = "auto"
    name = "riot"
    precise = False

    def solve(self, jacobian: LinearOperator, right_side: Floats, tolerance: float) -> Increment:
        riot, leading = self.riot, right_side if self.hybrid else None
        found = sketches.sketch(
            jacobian, self.variant, riot.block_size, riot.generator, self.subspace_iterations, leading
        )

        def finish() -> Hessian:
            reached = Reached(jacobian, riot.most_modes)
            reached.extend(jacobian.apply(found.basis))
            return riot.finish(reached, Hessian.of_rows(reached.rows.array, complete=False))

        return Increment(sketches.increment(found, right_side, self.form), found.hessian, False, finish)
