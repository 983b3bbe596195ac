"""The low-order kinds: twin experiments with Lorenz-95 and its tracers, in a compiled cycle of their own."""

from chemda.case.kinds import Kind
from chemda.case.kinds.low_order.experiment import build
from chemda.case.kinds.low_order.schema import SCHEMAS

KINDS = {name: Kind(schema, build, frozenset({"state", "runs"}), one_core=True) for name, schema in SCHEMAS.items()}
