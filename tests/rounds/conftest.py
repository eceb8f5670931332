import pytest

from tests.helpers import tbatch, text_file
from tests.rounds.trip import SPEC, CsvTrip, Trip


@pytest.fixture(scope="session")
def first_round(tmp_path_factory):
    return tbatch.design(text_file(tmp_path_factory.mktemp("spec"), SPEC), boards=5)


@pytest.fixture
def trip(tmp_path, first_round):
    return Trip(tmp_path, first_round)


@pytest.fixture
def csv_trip(tmp_path, first_round):
    return CsvTrip(tmp_path, first_round)
