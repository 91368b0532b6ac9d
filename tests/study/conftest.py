import pytest

from tests.study.village import village_network
from wdn_epanet.study.catalogue import read_catalogue
from wdn_epanet.study.sources import File


@pytest.fixture(scope="module")
def network():
    return village_network()


@pytest.fixture
def read(tmp_path, network):
    def read(content, network=network, names=()):
        content = content.encode() if isinstance(content, str) else content
        return read_catalogue(File(tmp_path / "sizes.csv", content), network, names)

    return read
