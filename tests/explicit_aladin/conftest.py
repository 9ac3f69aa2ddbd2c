import pytest
from loopback_cluster import LoopbackCluster

from explicit_aladin.cluster import connect


@pytest.fixture
def cluster(tmp_path):
    pytest.importorskip("distributed")
    with LoopbackCluster(tmp_path / "dask") as started:
        yield started


@pytest.fixture
def client(cluster):
    with connect(cluster.address) as connected:
        yield connected
