"""jaxinv devices"""

import os
import sys
from typing import TYPE_CHECKING

from jaxinv._cli import options
from jaxinv._cli.compile_cache import cache_folder
from jaxinv._cli.streams import show, show_json
from jaxinv._cli.work import working

if TYPE_CHECKING:
    import jax


def devices(as_json: options.Json = False, device: options.Device = None) -> None:
    """Show the hardware in use."""
    if "jax" not in sys.modules:  # looking at a GPU need not reserve its memory
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    with working(device):
        import jax

        from jaxinv._runtime.programs import current_device

        platform = current_device().platform
        found = jax.devices(platform)
    cache = cache_folder()
    if as_json:
        show_json(
            {
                "platform": platform,
                "devices": [
                    {"id": each.id, "kind": each.device_kind, "memory": _memory(each)}
                    for each in found
                ],
                "jax": jax.__version__,
                "cache": cache and str(cache),
            }
        )
        return
    show(f"JAX {jax.__version__} computes on the {platform.upper()}.")
    for each in found:
        memory = f", {size / 2**30:.1f} GiB" if (size := _memory(each)) else ""
        show(f"  Device {each.id}: {each.device_kind}{memory}")
    show(f"Compile cache: {cache or 'off'}")


def _memory(device: "jax.Device") -> int | None:
    return (device.memory_stats() or {}).get("bytes_limit")
