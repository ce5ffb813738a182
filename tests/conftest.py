from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the real sample files are not beside the checkout, in ../shared/data")
    return DATA


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LIGHTCORR_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
