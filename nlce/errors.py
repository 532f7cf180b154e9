"""The errors that users are meant to read."""


class InputError(ValueError):
    """The input cannot be run as it stands; the message names the cause and the remedy.

    `run_campaign` raises it for a campaign, a store or an option that cannot be used, and
    `effective_hamiltonian` for matrices that it cannot transform. The `nlce` command prints the
    message and exits with code 2.
    """


class SolverError(RuntimeError):
    """A solver could not produce a result that can be trusted."""


class DeviceError(RuntimeError):
    """A device did not deliver. Nothing is lost: the same command takes the work up again."""


class SessionClosedError(DeviceError):
    """The device's session, a reserved span of time, has ended. The work can go on in a new one."""


class JobCancelledError(DeviceError):
    """The owner of a device's job has cancelled it. The run then buys nothing more."""


class WorkFailedError(RuntimeError):
    """Some tasks of a run failed. The others are in the store, and a new run tries these again.

    `run_campaign` and `campaign_flow` raise it once the work that could be done is done. The `nlce`
    command exits with code 1 in that case.
    """


class RunCancelledError(WorkFailedError):
    """Someone has cancelled the run in Prefect. The `nlce` command then exits with code 130."""
