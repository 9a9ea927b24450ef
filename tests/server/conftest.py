import pytest
from planners import served, write_project


@pytest.fixture
def project(tmp_path):
    return write_project(tmp_path)


@pytest.fixture
def client(project, tmp_path):
    with served(tmp_path / "planned", project) as own:
        yield own
