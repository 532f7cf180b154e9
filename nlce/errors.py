"""The errors that users are meant to read."""


class InputError(ValueError):
    """The input cannot be run as it stands; the message names the cause and the remedy."""


class SolverError(RuntimeError):
    """A solver could not produce a result that can be trusted."""


class DeviceError(RuntimeError):
    """A device did not deliver. Nothing is lost: the same command takes the work up again."""


class SessionClosedError(DeviceError):
    """The Runtime session has ended; the work can go on in a new one."""


class WorkFailedError(RuntimeError):
    """Some tasks failed. The others are in the store, and a new run tries these again."""
