import contextlib
import signal

import pytest

from flows.engine.interrupts import interruptible


@pytest.fixture(autouse=True)
def _handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_a_wrapped_interrupt_is_an_interrupt():
    with pytest.raises(KeyboardInterrupt), interruptible():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ValueError("as pydantic's serialiser does") from None


def test_a_dropped_interrupt_comes_back():
    went_on = False
    with pytest.raises(KeyboardInterrupt), interruptible() as check:
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        check()
        went_on = True
    assert not went_on
