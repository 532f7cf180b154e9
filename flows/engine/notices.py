"""What a run tells its user while it goes on, such as that it waits for workers.

Notices go to standard error through the logger "nlce_flow", which a program may silence.
"""

import logging
import sys


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The stream is looked up each time, because progress bars and notebooks replace it.
        print(record.getMessage(), file=sys.stderr, flush=True)


_logger = logging.getLogger("nlce_flow")
_logger.addHandler(_ToStandardError())
_logger.propagate = False


def tell(message: str) -> None:
    _logger.warning("%s", message)
