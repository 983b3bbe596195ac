"""Forward models that are made from others."""

from collections.abc import Callable
from dataclasses import replace

from scipy import sparse

from chemda.arrays import Floats, Integers
from chemda.linalg.operators import LinearOperator
from chemda.methods.forward import Forward


class Wrapped:
    """A forward model that does something to the values of another. Subclasses say what."""

    def __init__(self, forward: Forward) -> None:
        self.forward = forward
        self.effort, self.linear, self.costly = forward.effort, forward.linear, forward.costly

    def changed(self, values: Floats, simulated: Floats) -> Floats:
        return simulated

    def derivative(self, jacobian: LinearOperator) -> LinearOperator:
        return jacobian

    def __call__(self, values: Floats) -> Floats:
        return self.changed(values, self.forward(values))

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]:
        simulated, jacobian = self.forward.linearize(values)
        return self.changed(values, simulated), self.derivative(jacobian)


class Watched(Wrapped):
    """A forward model whose unknowns and values are shown to `watch`, which may raise an error."""

    def __init__(self, forward: Forward, watch: Callable[[Floats, Floats], None]) -> None:
        super().__init__(forward)
        self.watch = watch

    def changed(self, values: Floats, simulated: Floats) -> Floats:
        self.watch(values, simulated)
        return simulated


class Selected(Wrapped):
    """Some rows of a forward model that has `length` of them."""

    def __init__(self, forward: Forward, rows: Integers, length: int) -> None:
        super().__init__(forward)
        self.selection = LinearOperator.selection(rows, length)

    def changed(self, values: Floats, simulated: Floats) -> Floats:
        return self.selection.apply(simulated)

    def derivative(self, jacobian: LinearOperator) -> LinearOperator:
        return self.selection @ jacobian


class Corrected(Wrapped):
    """A forward model, plus a sparse matrix times the unknowns, plus a constant."""

    def __init__(self, forward: Forward, matrix: sparse.csr_array, constant: Floats) -> None:
        super().__init__(forward)
        self.matrix, self.constant = matrix, constant

    def changed(self, values: Floats, simulated: Floats) -> Floats:
        return simulated + self.matrix @ values + self.constant

    def derivative(self, jacobian: LinearOperator) -> LinearOperator:
        return replace(
            jacobian,
            apply=lambda block: jacobian.apply(block) + block @ self.matrix.T,
            transpose=lambda block: jacobian.transpose(block) + block @ self.matrix,
        )
