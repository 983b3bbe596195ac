"""A JAX primitive for a linear map whose transpose is written out.

JAX can transpose a stencil by itself, but the result runs several times slower than the stencil.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.tree_util import PyTreeDef

from chemda.linalg import kernels

Values = TypeVar("Values")
Coefficients = TypeVar("Coefficients")


@dataclass(frozen=True)
class LinearMap(Generic[Values, Coefficients]):
    """A map that is linear in `values`, a tree of arrays whose shapes it keeps; call it as `map(values, coefficients)`.

    `reference` is the map in plain JAX. It runs on accelerators and gives the derivatives with
    respect to the coefficients. Without it, `apply` must be plain JAX and serves for both.
    """

    apply: Callable[[Values, Coefficients], Values]
    transpose: Callable[[Values, Coefficients], Values]
    reference: Callable[[Values, Coefficients], Values] | None = None

    @classmethod
    def of_kernel(
        cls, kernel: Callable[..., Values], reference: Callable[[Values, Coefficients], Values]
    ) -> "LinearMap[Values, Coefficients]":
        """Build the map from one function that does both directions, as its keyword `transpose` says."""
        return cls(partial(kernel, transpose=False), partial(kernel, transpose=True), reference)

    def __call__(self, values: Values, coefficients: Coefficients) -> Values:
        leaves, tree = jax.tree.flatten((values, coefficients))
        outputs = _primitive.bind(*map(jnp.asarray, leaves), rule=self, tree=tree)
        return jax.tree.unflatten(jax.tree.structure(values), outputs)

    def transposed(self) -> "LinearMap[Values, Coefficients]":
        reference = self.reference
        if reference is None:
            return LinearMap(self.transpose, self.apply)

        def transposed_reference(values: Values, coefficients: Coefficients) -> Values:
            return jax.vjp(lambda inputs: reference(inputs, coefficients), values)[1](values)[0]

        return LinearMap(self.transpose, self.apply, transposed_reference)


def _fast(*leaves: Array, rule: LinearMap, tree: PyTreeDef) -> list[Array]:
    if rule.reference and not kernels.usable():
        return _plain(*leaves, rule=rule, tree=tree)
    return jax.tree.leaves(rule.apply(*jax.tree.unflatten(tree, leaves)))


def _plain(*leaves: Array, rule: LinearMap, tree: PyTreeDef) -> list[Array]:
    return jax.tree.leaves((rule.reference or rule.apply)(*jax.tree.unflatten(tree, leaves)))


def _count(tree: PyTreeDef) -> int:
    return tree.children()[0].num_leaves


def _tangent(
    primals: Sequence[Array], tangents: Sequence[Array], *, rule: LinearMap, tree: PyTreeDef
) -> tuple[list[Array], list[Array]]:
    count = _count(tree)
    outputs = _primitive.bind(*primals, rule=rule, tree=tree)
    moving = [index for index, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]
    changes = []
    if moving[0] < count:
        values = map(ad.instantiate_zeros, tangents[:count])
        changes.append(_primitive.bind(*values, *primals[count:], rule=rule, tree=tree))
    if varied := [index for index in moving if index >= count]:

        def of_coefficients(replaced: dict[int, Array]) -> list[Array]:
            leaves = [replaced.get(index, leaf) for index, leaf in enumerate(primals)]
            return _plain(*leaves, rule=rule, tree=tree)

        point, direction = ({index: leaves[index] for index in varied} for leaves in (primals, tangents))
        changes.append(jax.jvp(of_coefficients, (point,), (direction,))[1])
    return outputs, [sum(terms[1:], terms[0]) for terms in zip(*changes, strict=True)]


def _transpose(cotangents: Sequence[Array], *leaves: Array, rule: LinearMap, tree: PyTreeDef) -> list[Array | None]:
    count = _count(tree)
    values = map(ad.instantiate_zeros, cotangents)
    outputs = _primitive.bind(*values, *leaves[count:], rule=rule.transposed(), tree=tree)
    return [outputs[index] if ad.is_undefined_primal(leaf) else None for index, leaf in enumerate(leaves)]


def _batch(
    leaves: Sequence[Array], axes: Sequence[int | None], *, rule: LinearMap, tree: PyTreeDef
) -> tuple[list[Array], list[int]]:
    def member(members: dict[int, Array]) -> list[Array]:
        chosen = [members.get(index, leaf) for index, leaf in enumerate(leaves)]
        return _primitive.bind(*chosen, rule=rule, tree=tree)

    stacks = {i: jnp.moveaxis(leaves[i], axis, 0) for i, axis in enumerate(axes) if axis is not None}
    return jax.lax.map(member, stacks), [0] * _count(tree)


_primitive = Primitive("chemda_linear_map")
_primitive.multiple_results = True
_primitive.def_abstract_eval(lambda *leaves, rule, tree: leaves[: _count(tree)])
_primitive.def_impl(jax.jit(_primitive.bind, static_argnames=("rule", "tree")))
mlir.register_lowering(_primitive, mlir.lower_fun(_plain, multiple_results=True))
mlir.register_lowering(_primitive, mlir.lower_fun(_fast, multiple_results=True), platform="cpu")
ad.primitive_jvps[_primitive] = _tangent
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
