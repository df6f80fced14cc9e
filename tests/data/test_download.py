import hashlib
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from support import refusal

from lomar.data.download import Source
from lomar.errors import LomarError

CONTENT = b"1.0;8.0,10.5\n" * 1000
SOURCE = Source({"graph/edges.txt": hashlib.sha256(CONTENT).hexdigest()}, "For research only.")


@pytest.fixture
def server(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.requests.append(self.path)
            self.send_response(served.status)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(served.reply)

    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.requests, served.status, served.reply = [], 200, CONTENT
        threading.Thread(target=served.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("LOMAR_DATA_URL", f"http://127.0.0.1:{served.server_port}")
        yield served
        served.shutdown()


def test_parallel_jobs_download_once(server, tmp_path, capsys):
    with ThreadPoolExecutor(4) as pool:
        fetched = list(pool.map(SOURCE.fetch, [tmp_path] * 4))
    assert [path.read_bytes() for (path,) in fetched] == [CONTENT] * 4
    assert server.requests == ["/graph/edges.txt"]
    shown = capsys.readouterr().err
    assert "For research only." in shown
    assert "100%" in shown


def test_a_download_follows_the_umask(server, tmp_path):
    before = os.umask(0o027)
    try:
        (path,) = SOURCE.fetch(tmp_path)
    finally:
        os.umask(before)
    assert (path.stat().st_mode & 0o777, list(path.parent.iterdir())) == (0o640, [path])


@pytest.mark.parametrize(("status", "reply"), [(200, CONTENT[:99]), (200, CONTENT[::-1]), (404, CONTENT)], ids=range(3))
def test_a_bad_reply_leaves_nothing_behind(server, tmp_path, status, reply):
    server.status, server.reply = status, reply
    with pytest.raises(LomarError, match=r"Put graph/edges\.txt from"):
        SOURCE.fetch(tmp_path)
    assert not list((tmp_path / "graph").iterdir())
    server.status, server.reply = 200, CONTENT
    assert SOURCE.fetch(tmp_path)[0].read_bytes() == CONTENT


def test_a_damaged_file_is_named_and_kept(tmp_path):
    (tmp_path / "graph").mkdir()
    (tmp_path / "graph/edges.txt").write_text("mine")
    with pytest.raises(ValueError, match=r"edges\.txt is damaged"):
        SOURCE.fetch(tmp_path)
    assert (tmp_path / "graph/edges.txt").read_text() == "mine"


def test_with_no_network_it_says_which_files_go_where(tmp_path):
    message = refusal("train", "dataset=movielens", f"data_dir={tmp_path}/data")
    assert all(part in message for part in (f"{tmp_path}/data", "MovieLense/movies.txt", "MovieLense/edges.txt"))
