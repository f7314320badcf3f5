import pytest

import fuselane


@pytest.fixture
def con():
    connection = fuselane.connect()
    yield connection
    connection.close()
