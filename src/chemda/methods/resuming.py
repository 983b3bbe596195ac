"""How a long computation hands over its progress, without knowing where that is kept."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

RestartState = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Checkpointer:
    """`carried` is what was saved after `done` steps. `offer` takes a later count, and a maker of its arrays."""

    done: int = 0
    carried: RestartState = field(default_factory=dict)
    offer: Callable[[int, Callable[[], RestartState]], None] = lambda done, carried: None

    def with_generator(self, name: str, generator: np.random.Generator) -> "Checkpointer":
        """Put the generator back to where it was, and save its state with every step from now on."""
        if self.done:
            generator.bit_generator.state = of_array(self.carried[name])

        def offer(done: int, carried: Callable[[], RestartState]) -> None:
            self.offer(done, lambda: carried() | {name: as_array(generator.bit_generator.state)})

        return Checkpointer(self.done, self.carried, offer)


FORGETFUL = Checkpointer()


def as_array(value: Any) -> np.ndarray:
    """Store a value as the bytes of its JSON."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def of_array(array: np.ndarray) -> Any:
    return json.loads(array.tobytes())


def under(prefix: str, carried: RestartState) -> RestartState:
    """Return the arrays that are named `prefix/...`, by the rest of their names."""
    return {key.removeprefix(f"{prefix}/"): one for key, one in carried.items() if key.startswith(f"{prefix}/")}


def prefixed(**groups: Mapping[str, ArrayLike]) -> RestartState:
    return {f"{prefix}/{name}": np.asarray(one) for prefix, group in groups.items() for name, one in group.items()}
