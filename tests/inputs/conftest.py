import pytest

from bregman_hpc.inputs import guard


@pytest.fixture
def in_process(monkeypatch):
    """Readers run in this process, which is far quicker than starting one for each file."""
    monkeypatch.setattr(guard, "guarded", lambda size, *call: guard.translated(*call))
