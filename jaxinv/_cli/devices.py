"""jaxinv devices"""

from typing import Any

from jaxinv._cli import options
from jaxinv._cli.streams import show, show_json
from jaxinv._cli.work import cache_folder, working


def devices(as_json: options.Json = False, device: options.Device = None) -> None:
    """Show the hardware in use."""
    with working(device):
        import jax

        from jaxinv._runtime.programs import current_device

        platform = current_device().platform
        found = [_describe(each) for each in jax.devices(platform)]
    cache = cache_folder()
    if as_json:
        show_json(
            {
                "platform": platform,
                "devices": found,
                "jax": jax.__version__,
                "cache": cache and str(cache),
            }
        )
        return
    show(f"JAX {jax.__version__} computes on the {platform.upper()}.")
    for each in found:
        memory = f", {each['memory'] / 2**30:.1f} GiB" if each["memory"] else ""
        show(f"  Device {each['id']}: {each['kind']}{memory}")
    show(f"Compile cache: {cache or 'off'}")


def _describe(device: Any) -> dict[str, Any]:
    memory = (device.memory_stats() or {}).get("bytes_limit")
    return {"id": device.id, "kind": device.device_kind, "memory": memory}
