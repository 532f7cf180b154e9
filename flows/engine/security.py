"""TLS between a run, its Dask scheduler and its workers."""

import dask
from distributed import Security

from flows.campaign.settings import ComputeSettings
from nlce.errors import InputError

_KEY = "compute.options.security"
_HINT = (
    "give the files tls_ca_file, tls_client_cert and tls_client_key in a table "
    f"[{_KEY}], or in Dask's own configuration"
)


def security_of(compute: ComputeSettings) -> Security | None:
    """The keys and certificates that [compute] asks for, or None if it asks for no TLS.

    `security = true` makes new ones for a cluster that we start. A table holds the arguments of
    Dask's `Security`. What it leaves out comes from Dask's configuration.
    """
    wanted, address = compute.options.get("security", False), compute.scheduler
    if not isinstance(wanted, bool | dict | Security):
        raise InputError(f"{_KEY}: it must be true, false, or a table of certificate files")
    is_required = dask.config.get("distributed.comm.require-encryption", None)
    if wanted is False and not (is_required or (address or "").startswith("tls://")):
        return None
    if wanted is True and not address:
        made: Security = Security.temporary()
        return made
    roles = ["client"] if address else ["client", "scheduler", "worker"]
    try:
        if not isinstance(security := wanted, Security):
            arguments = wanted if isinstance(wanted, dict) else {}
            security = Security(**{"require_encryption": True} | arguments)
        lacking = [role for role in roles if not security.get_connection_args(role)["ssl_context"]]
    except (TypeError, ValueError, OSError) as error:
        # A key can stand in place of its file's name, so no value is repeated.
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{_KEY}: the certificates cannot be used ({cause}); {_HINT}") from None
    if lacking:
        hint = _HINT.replace("_client_", f"_{lacking[0]}_")
        raise InputError(f"{_KEY}: TLS needs a certificate for the {lacking[0]}; {hint}")
    if address and address.startswith("tcp://"):
        raise InputError(f"compute.scheduler: with {_KEY}, the address must begin with tls://")
    return security


def worker_environment(security: Security | None) -> dict[str, str]:
    """Dask's configuration for a local worker. Other users can see arguments, but not this."""
    if security is None:
        return {}
    fields = {"CA_FILE": "ca_file", "WORKER__CERT": "worker_cert", "WORKER__KEY": "worker_key"}
    found = {
        f"DASK_DISTRIBUTED__COMM__TLS__{name}": value
        for name, field in fields.items()
        if (value := getattr(security, f"tls_{field}"))
    }
    return found | {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "true"}
