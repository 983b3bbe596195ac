"""Machine code for a JAX function of scalars, which works on many cells at once in vector registers.

XLA passes each intermediate value of a long formula through memory. Here the whole formula, with
its loops, becomes one LLVM function. Every number is a float64 vector, and every truth value a mask.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, Var
from llvmlite import binding, ir

from chemda.trees import Numeric

CELLS = 32  # four registers of AVX-512, so that the arithmetic of one hides the wait for a division in another

_WORD = ir.IntType(64)
_VALUES, _FLAGS = ir.VectorType(ir.DoubleType(), CELLS), ir.VectorType(ir.IntType(1), CELLS)
_ARITHMETIC = {"add": "fadd", "add_any": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_LOGIC = {"and": "and_", "or": "or_", "not": "not_"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "pow": "pow", "exp": "exp", "log": "log"}
_IDENTITIES = ("copy", "stop_gradient", "broadcast_in_dim")

Values = list[ir.Value]


class VectorCode:
    """The machine code of a function of scalars.

    `address` is that of `void(first, stride, unused)`, valid while this object lives. It reads `count` rows of `CELLS`
    values, `stride` values apart, and writes the results over the first rows.
    """

    def __init__(self, function: Callable[..., Sequence[Numeric]], count: int) -> None:
        module = ir.Module()
        code = ir.Function(module, ir.FunctionType(ir.VoidType(), [_WORD] * 3), "cells")
        builder = ir.IRBuilder(code.append_basic_block())
        first, stride, _ = code.args
        rows = [
            builder.inttoptr(builder.add(first, builder.mul(stride, _WORD(8 * row))), _VALUES.as_pointer())
            for row in range(count)
        ]
        program = jax.make_jaxpr(function)(*np.zeros(count))
        results = _Translator(builder).program(program, [builder.load(row, align=8) for row in rows])
        for result, row in zip(results, rows, strict=False):
            builder.store(result, row, align=8)
        builder.ret_void()
        self._engine = _compiled(module)
        self.address: int = self._engine.get_function_address("cells")


def _compiled(module: ir.Module) -> binding.ExecutionEngine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(
        binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), opt=3, jit=True
    )
    parsed = binding.parse_assembly(str(module), binding.create_context())
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(parsed, passes)
    engine = binding.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    return engine


def _constant(value: Numeric) -> ir.Constant:
    return _FLAGS([int(value)] * CELLS) if np.asarray(value).dtype == bool else _VALUES([float(value)] * CELLS)


class _Translator:
    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def program(self, closed: ClosedJaxpr, arguments: Values) -> Values:
        jaxpr = closed.jaxpr
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(_constant, closed.consts), *arguments], strict=True))

        def read(variable: Var | Literal) -> ir.Value:
            return _constant(variable.val) if isinstance(variable, Literal) else known[variable]

        for equation in jaxpr.eqns:
            if any(variable.aval.shape for variable in equation.outvars):
                raise NotImplementedError(f"'{equation.primitive}' gives an array, and only scalars can be compiled")
            results = self._equation(equation.primitive.name, equation.params, list(map(read, equation.invars)))
            known.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _equation(self, name: str, options: dict[str, Any], operands: Values) -> Values:
        if name == "while":
            split = options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"]
            return self._loop(
                lambda carry: self.program(options["cond_jaxpr"], operands[: split[0]] + carry)[0],
                lambda carry: self.program(options["body_jaxpr"], operands[split[0] : split[1]] + carry),
                operands[split[1] :],
            )
        if name in ("jit", "pjit", "closed_call", "custom_jvp_call"):
            return self.program(options.get("jaxpr") or options["call_jaxpr"], operands)
        if name == "scan":  # without stacked inputs or outputs, which would be arrays
            body = options["jaxpr"]
            fixed = len(operands) - len(body.out_avals)
            return self._repeat(
                options["length"], lambda carry: self.program(body, operands[:fixed] + carry), operands[fixed:]
            )
        return [self._operation(name, options, operands)]

    def _operation(self, name: str, options: dict[str, Any], operands: Values) -> ir.Value:
        builder = self.builder
        if name in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[name])(*operands, flags=["contract"])
        if name in _LOGIC:
            return getattr(builder, _LOGIC[name])(*operands)
        if name in _COMPARISONS:
            return builder.fcmp_ordered(_COMPARISONS[name], *operands)
        if name in _INTRINSICS:
            return self._intrinsic(f"{_INTRINSICS[name]}.v{CELLS}f64", _VALUES, operands)
        if name in ("max", "min"):  # a NaN on the left is kept
            return builder.select(builder.fcmp_ordered("<" if name == "max" else ">", *operands), *operands[::-1])
        if name == "select_n":
            return builder.select(operands[0], operands[2], operands[1])
        if name in ("integer_pow", "square"):
            power, result = options.get("y", 2), _constant(1.0)
            for _ in range(abs(power)):
                result = builder.fmul(result, operands[0])
            return result if power >= 0 else builder.fdiv(_constant(1.0), result)
        if name == "convert_element_type" and options["new_dtype"] == np.float64:
            return builder.uitofp(operands[0], _VALUES) if operands[0].type == _FLAGS else operands[0]
        if name in _IDENTITIES:
            return operands[0]
        raise NotImplementedError(f"no vector code is defined for JAX's '{name}'")

    def _intrinsic(self, name: str, result: ir.Type, operands: Values) -> ir.Value:
        module, kind = self.builder.module, ir.FunctionType(result, [operand.type for operand in operands])
        return self.builder.call(
            module.globals.get(f"llvm.{name}") or ir.Function(module, kind, f"llvm.{name}"), operands
        )

    def _repeat(self, times: int, body: Callable[[Values], Values], start: Values) -> Values:
        def enter(carry: Values) -> tuple[ir.Value, Callable[[], Values]]:
            more = self.builder.icmp_signed("<", carry[0], _WORD(times))
            return more, lambda: [self.builder.add(carry[0], _WORD(1)), *body(carry[1:])]

        return self._cycle(enter, [_WORD(0), *start])[1:]

    def _loop(self, condition: Callable[[Values], ir.Value], body: Callable[[Values], Values], start: Values) -> Values:
        """Write a while loop, in which cells that have finished keep their values until all have."""

        def enter(carry: Values) -> tuple[ir.Value, Callable[[], Values]]:
            active = condition(carry)
            more = self._intrinsic(f"vector.reduce.or.v{CELLS}i1", ir.IntType(1), [active])
            return more, lambda: [self.builder.select(active, *pair) for pair in zip(body(carry), carry, strict=True)]

        return self._cycle(enter, start)

    def _cycle(self, enter: Callable[[Values], tuple[ir.Value, Callable[[], Values]]], start: Values) -> Values:
        """Write a loop, for which `enter` gives whether to go on, and what writes the body."""
        builder, before = self.builder, self.builder.block
        head, inside, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        carry = [builder.phi(value.type) for value in start]
        more, body = enter(carry)
        builder.cbranch(more, inside, after)
        builder.position_at_end(inside)
        for variable, first, later in zip(carry, start, body(), strict=True):
            variable.add_incoming(first, before)
            variable.add_incoming(later, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        return carry
