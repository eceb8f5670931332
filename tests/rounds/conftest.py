import pytest

from tests.helpers import tbatch, text_file
from tests.rounds.trip import SPEC, Trip


@pytest.fixture
def trip(tmp_path):
    return Trip(tmp_path, tbatch.design(text_file(tmp_path, SPEC), boards=5))
