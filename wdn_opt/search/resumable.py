"""State as plain arrays, so that a checkpoint needs no pickle."""

import json
from collections.abc import Mapping
from typing import ClassVar

import numpy as np


class Resumable:
    """`saved` names what changes: arrays, numbers, generators, resumables and lists of those."""

    saved: ClassVar[tuple[str, ...]] = ()

    def state(self, prefix: str = "") -> dict[str, np.ndarray]:
        state: dict[str, np.ndarray] = {}
        for name in self.saved:
            value, key = getattr(self, name), prefix + name.lstrip("_")
            if isinstance(value, list):
                for number, member in enumerate(value):
                    state |= member.state(f"{key}.{number}.")
            elif isinstance(value, Resumable):
                state |= value.state(f"{key}.")
            elif isinstance(value, np.random.Generator):
                state[key] = np.array(json.dumps(value.bit_generator.state))
            else:
                state[key] = np.asarray(value)
        return state

    def restore(self, state: Mapping[str, np.ndarray], prefix: str = "") -> None:
        for name in self.saved:
            value, key = getattr(self, name), prefix + name.lstrip("_")
            if isinstance(value, list):
                for number, member in enumerate(value):
                    member.restore(state, f"{key}.{number}.")
            elif isinstance(value, Resumable):
                value.restore(state, f"{key}.")
            elif isinstance(value, np.random.Generator):
                value.bit_generator.state = json.loads(state[key].item())
            else:
                old, new = np.asarray(value), state[key]
                fixed = slice(1 if old.size == 0 else 0, None)  # only what starts empty grows
                if (new.dtype, new.shape[fixed], new.ndim) != (
                    old.dtype,
                    old.shape[fixed],
                    old.ndim,
                ):
                    raise ValueError(f"{key} does not fit this search")
                setattr(self, name, new if isinstance(value, np.ndarray) else new.item())
