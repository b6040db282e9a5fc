import pytest

pytest.importorskip("flask")

from pymc_fssm.app.desk import Desk
from pymc_fssm.app.routes import make_app

HOST = "127.0.0.1:8000"


class Page:
    """Asks the app as its page does."""

    def __init__(self, desk):
        self.desk = desk
        self.client = make_app(desk, "token", lambda: HOST).test_client()

    def ask(self, path, method="GET", **options):
        return self.client.open(f"/token/{path}", f"http://{HOST}", method=method, **options)

    def post(self, path, **fields):
        return self.ask(path, "POST", json=fields).json

    def upload(self, text, name="table.csv", role="table"):
        content = text.encode() if isinstance(text, str) else text
        return self.ask(f"upload/{role}", "PUT", query_string={"name": name}, data=content).json

    def mark(self, cells, role, is_added=False):
        return self.post("edit/mark", cells=cells, role=role, is_added=is_added)


@pytest.fixture
def page(tmp_path):
    desk = Desk(tmp_path)
    yield Page(desk)
    desk.close()
