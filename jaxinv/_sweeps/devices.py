"""A batch spread over all the devices of this machine."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxinv._runtime.chunks import chunk_bytes, current_device, map_chunks, pad_rows, round_up
from jaxinv._runtime.programs import Program, to_device, to_host

_AXIS = "scenarios"
_FEWEST_ROWS = 16


def over_scenarios(function: Callable[[Any, Any], Any], mesh: Mesh | None) -> Callable[..., Any]:
    """`function(scenario, shared)` for a batch of scenarios, a share of it on each device."""
    batched = jax.vmap(function, in_axes=(0, None))
    if mesh is None:
        return batched
    rows, whole = PartitionSpec(_AXIS), PartitionSpec()
    # Each device loops for as long as its own scenarios need, and never talks to another.
    return jax.shard_map(
        batched, mesh=mesh, in_specs=(rows, whole), out_specs=rows, check_vma=False
    )


def map_devices(program: Program, batch: Any, shared: Any, *, row_bytes: int, **static: Any) -> Any:
    """`map_chunks` on every device of the kind in use, for a program that takes a `mesh`."""
    devices = jax.local_devices(backend=current_device().platform)
    if len(devices) == 1:
        shared = to_device(shared)
        return map_chunks(program, batch, shared, row_bytes=row_bytes, mesh=None, **static)

    mesh = Mesh(np.array(devices), (_AXIS,))
    with jax.enable_x64(True):
        shared = jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))
    count = len(jax.tree.leaves(batch)[0])
    most = round_up(max(chunk_bytes() // row_bytes, 1) + 1) // 2
    length = len(devices) * min(most, round_up(count // len(devices), _FEWEST_ROWS, growth=8))

    def launch(start: int) -> Any:
        chunk = jax.tree.map(lambda leaf: pad_rows(leaf[start : start + length], length), batch)
        return program.launch(chunk, shared, mesh=mesh, **static)

    answers = to_host([launch(start) for start in range(0, count, length)])
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *answers)
