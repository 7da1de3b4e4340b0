"""Two nodes on loopback, as torchrun and SLURM start them."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.support import QUICK, predictions

pytestmark = pytest.mark.usefixtures("no_figures")
RUN = (
    *(*QUICK, "model=deep_lwr", "model.members=1", "model.width=8", "model.window=1"),
    *(
        "model.steps=6",
        "model.epochs=2",
        "model.patience=2",
        "model.blend=0.5",
        "model.linear.epochs=1",
    ),
    "trainer.accelerator=cpu",
)
TRAIN = "-m", "flextorch", "train", *RUN


def torchrun(node, port):
    options = f"--nnodes=2 --nproc-per-node=1 --node-rank={node} --local-addr=127.0.0.1"
    address = "--master-addr=127.0.0.1", f"--master-port={port}"
    return ["-m", "torch.distributed.run", *options.split(), *address, *TRAIN], {}


def srun(node, port):
    task = dict.fromkeys(("SLURM_PROCID", "SLURM_NODEID"), str(node)) | {"SLURM_LOCALID": "0"}
    job = {"SLURM_NTASKS": "2", "SLURM_NNODES": "2", "SLURM_NTASKS_PER_NODE": "1"}
    job |= {"SLURM_JOB_NAME": "train", "SLURM_NODELIST": "127.0.0.1", "MASTER_PORT": str(port)}
    return [*TRAIN, "trainer.num_nodes=2"], task | job | {"MASTER_ADDR": "127.0.0.1"}


@pytest.mark.parametrize("launcher", [torchrun, srun])
def test_two_nodes_train_as_one_process_does_and_only_the_first_writes(cli, launcher):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    nodes = [
        subprocess.Popen([sys.executable, *command], env=os.environ | variables, **pipes)
        for command, variables in (launcher(node, port) for node in (0, 1))
    ]
    try:
        first, second = (node.communicate(timeout=240)[0] for node in nodes)
    finally:
        for node in nodes:
            node.terminate()
    assert [node.returncode for node in nodes] == [0, 0], first + second
    assert "Saved in" in first
    assert "Saved in" not in second
    (folder,) = Path("outputs").glob("*/*")
    assert cli("train", *RUN, "run_dir=one")[0] == 0
    assert_allclose(predictions(folder), predictions("one"), atol=1e-3)


def test_options_that_contradict_torchrun_are_refused(refused, monkeypatch):
    for name, value in {
        "TORCHELASTIC_RUN_ID": "x",
        "WORLD_SIZE": "4",
        "LOCAL_WORLD_SIZE": "2",
    }.items():
        monkeypatch.setenv(name, value)
    assert "2 process(es) on each of 2 node(s)" in refused("train", *QUICK, "trainer.devices=3")
