import pytest

from ffd_ros import Mapper

from .simulator import Site, circle


@pytest.fixture
def path(tmp_path):
    return tmp_path / "it's a ?place#.ffdmap"


@pytest.fixture
def ring(path):
    """A site, of which `path` is a map from `circle(24)`."""
    site = Site.ring()
    with Mapper(path) as mapper:
        for keyframe in site.tour(circle(24)):
            mapper.add(keyframe)
    return site


@pytest.fixture
def other(tmp_path_factory):
    """The file of another site's map, with as many keyframes as `ring`'s."""
    file = tmp_path_factory.mktemp("other") / "other.ffdmap"
    with Mapper(file) as mapper:
        for keyframe in Site.ring(seed=1).tour(circle(24, radius=3.5)):
            mapper.add(keyframe)
    return file
