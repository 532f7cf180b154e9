"""Which provider serves a campaign's `backend`."""

from quantum.providers.custom import Custom
from quantum.providers.ibm import Ibm
from quantum.providers.provider import Provider
from quantum.providers.simulated import Simulated
from quantum.settings import DeviceSettings

# By the backend's name up to its first underscore.
_PROVIDERS: dict[str, type[Provider]] = {"aer": Simulated, "fake": Simulated, "ibm": Ibm}


def provider_for(settings: DeviceSettings) -> Provider:
    """Make the provider that runs `settings.backend`."""
    if settings.is_custom:
        return Custom(settings)
    return _PROVIDERS[settings.backend.partition("_")[0]](settings)
