"""What this machine has to offer, within the limits of its container or batch job."""

import psutil

from flows.campaign.settings import ComputeSettings
from flows.engine.children import quieten


def cores() -> int:
    """The number of cores that this process may use."""
    from dask.system import cpu_count

    return int(cpu_count())


def memory(compute: ComputeSettings) -> int:
    """The bytes that local workers may use together."""
    quieten()
    from distributed.system import memory_limit

    if compute.memory_gb:
        return int(compute.memory_gb * 2**30)
    return int(min(memory_limit(), psutil.virtual_memory().available))
