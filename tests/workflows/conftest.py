import pytest


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small run's time, and these tests are about the rest."""
    monkeypatch.setattr("errpnet.workflows.training._sections", lambda *arguments: [])
