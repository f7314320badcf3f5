import faulthandler
import signal
import sys

import pytest

import fuselane


@pytest.fixture(autouse=True)
def interruptible():
    """A background job inherits an ignored SIGINT, and a missed one would leave a query endless."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    faulthandler.dump_traceback_later(180, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture
def con():
    connection = fuselane.connect()
    yield connection
    connection.close()
