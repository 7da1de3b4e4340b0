"""The public data sets, on files written to their layout and served from this machine."""

import hashlib
import io
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from flextorch import DataWarning, InputError
from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.datasets import bci4, download, miller
from flextorch.datasets.download import DataSet, Remote

SIGNAL = np.random.default_rng(0).integers(-3000, 3000, (18_000, 6)).astype(np.int16)
GLOVE = (2000 + 300 * np.sin(np.arange(450)[:, None] / 9 + np.arange(5))).round().repeat(40, 0)
TOY = DataSet("toy", "Its authors 2020.", "free to use")


def mat(**arrays):
    file = io.BytesIO()
    savemat(file, arrays)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


COMP = mat(train_data=SIGNAL[:12_000], train_dg=GLOVE[:12_000], test_data=SIGNAL[12_000:])
LABELS = mat(test_dg=GLOVE[12_000:])


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Every address of a data set points here, so no test can reach the real one."""
    served, requests = {}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            content = served.get(self.path[1:])
            self.send_response(404 if content is None else 200)
            self.send_header("Content-Length", str(len(content or b"") + 9 * ("cut" in self.path)))
            self.end_headers()
            self.wfile.write(content or b"")

        def log_message(self, *_):
            pass

    def serve(name, content, checked=True):
        served[name] = content
        checksum = f"sha256:{hashlib.sha256(content).hexdigest()}" if content and checked else None
        return Remote(f"http://127.0.0.1:{http.server_port}/{name}", checksum)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("FLEXTORCH_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(bci4, "SIGNALS", serve("a.zip", zipped({"sub1_comp.mat": COMP})))
        monkeypatch.setattr(bci4, "LABELS", serve("labels.zip", None))
        monkeypatch.setattr(miller, "ARCHIVE", serve("fingerflex.zip", None))
        yield SimpleNamespace(serve=serve, served=served, requests=requests, http=http)
        http.shutdown()


def cached():
    return [p.name for p in download.cache().rglob("*") if p.is_file() and p.name != ".lock"]


def test_parallel_jobs_download_once_and_see_the_terms(server, capsys):
    remote = server.serve("b.zip", zipped({"deep/x.bin": b"content"}))
    with ThreadPoolExecutor(4) as pool:
        paths = list(pool.map(lambda _: TOY.file("x.bin", remote, None), range(4)))
    assert {path.read_bytes() for path in paths} == {b"content"}
    assert server.requests == ["/b.zip"]
    assert capsys.readouterr().err.count("Its authors 2020.\nTerms: free to use") == 1


def test_a_single_file_keeps_its_folder(server):
    remote = server.serve("S1/x.edf", b"content", checked=False)
    assert TOY.file("S1/x.edf", remote, None) == download.cache() / "toy/S1/x.edf"


@pytest.mark.parametrize(
    ("name", "content", "checked", "cause"),
    [
        ("x.bin", b"other", True, "checksum is wrong"),
        ("x.bin", None, False, "404"),
        ("x.bin", b"<html>Sign in</html>", False, "HTML page"),
        ("cut.bin", b"part", False, "IncompleteRead"),
    ],
)
def test_a_failed_download_leaves_nothing(server, name, content, checked, cause):
    remote = server.serve(name, b"content", checked)
    server.served[name] = content
    with pytest.raises(InputError, match=f"{remote.url}.*{cause}.*put it in .*toy"):
        TOY.file(name, remote, None)
    assert cached() == []


def test_offline(server):
    server.http.shutdown()
    server.http.server_close()
    with pytest.raises(InputError, match=r"a\.zip: the server cannot be reached.*put it in .*bci4"):
        bci4.load(1, None, None)


def test_a_member_may_not_escape(server):
    remote = server.serve("b.zip", zipped({"../x.bin": b"content"}))
    with pytest.raises(InputError, match=r"b\.zip.*escapes its folder"):
        TOY.file("x.bin", remote, None)
    assert cached() == ["b.zip"]


def test_a_root_is_searched_and_nothing_is_downloaded(server, tmp_path):
    remote = server.serve("b.zip", None)
    (tmp_path / "root").mkdir()
    with pytest.raises(InputError, match=f"x.bin is not under data.root.*{remote.url}"):
        TOY.file("x.bin", remote, str(tmp_path / "root"))
    (tmp_path / "root/any.zip").write_bytes(zipped({"X.BIN": b"content"}))
    assert TOY.file("x.bin", remote, str(tmp_path / "root")).read_bytes() == b"content"
    assert server.requests == []


def test_bci4_with_labels(server):
    server.served["labels.zip"] = zipped({"sub1_testlabels.mat": LABELS})
    config = compose_config(["data=bci4"])
    with pytest.warns(DataWarning, match="checksum"):
        (recording,) = build(config["data"], "data")
    assert_array_equal(recording.signal, SIGNAL)
    assert_array_equal(recording.targets, GLOVE)
    assert (recording.test_start, recording.bad_channels) == (12, [])
    assert config["split"]["name"] == "official"


def test_chen2014_drops_its_channels():
    with pytest.warns(DataWarning, match="separate download"):
        (recording,) = build(compose_config(["data=bci4", "experiment=chen2014"])["data"], "data")
    assert recording.bad_channels == ["ch55"]


def test_bci4_without_labels_trains_and_writes_a_submission(cli, tmp_path):
    (tmp_path / "sub1_comp.mat").write_bytes(COMP)
    status, _, errors = cli("train", "model=linear", "data=bci4", "data.root=.", "run_dir=run")
    assert status == 0
    assert "labels.zip" in errors
    assert "test_data" in cli("predict", "run", "sub1_comp.mat", "-o", "sub1_eval.mat")[1]
    written = loadmat("sub1_eval.mat")
    assert written["eval_dg"].shape == (6000, 5)
    rows = (written["time"][:, 0] * 1000).round().astype(int)
    assert_allclose(written["eval_dg"][rows], written["prediction"])

    (tmp_path / "labels.mat").write_bytes(LABELS)
    status, _, errors = cli("evaluate", "run", "sub1_comp.mat", "target_path=labels.mat")
    assert (status, errors) == (0, "")
    assert "too high" in cli("evaluate", "run", "sub1_comp.mat")[2]


def test_miller(server):
    flex, cue = GLOVE.astype(np.uint16), np.zeros((18_000, 1))
    flex[400:480], cue[2000:4000] = 0, 3
    brain = {"vert": np.ones((30_000, 3)), "tri": np.ones((60_000, 3))}
    content = mat(data=SIGNAL, flex=flex, cue=cue, locs=np.full((6, 3), 20), brain=brain)
    server.served["fingerflex.zip"] = zipped({"fingerflex/data/cc/cc_fingerflex.mat": content})
    with pytest.warns(DataWarning, match="1 glove dropout"):
        (recording,) = build(compose_config(["data=miller", "data.subject=cc"])["data"], "data")
    assert_allclose(recording.signal, SIGNAL * 0.0298, rtol=1e-6)
    assert_array_equal(recording.targets, np.where(flex, flex, np.nan))
    assert (recording.events.labels, recording.events.onsets[0]) == (("3",), 2)
    assert_allclose(recording.positions, 0.02)
