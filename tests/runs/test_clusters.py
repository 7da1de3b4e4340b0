"""Hydra's launchers, real signals, and several processes."""

from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.support import CLEAR, OWN_NET, QUICK, metrics_of, predictions, save_npz, small_recording

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # submitit never waits for its controller.
def test_a_preempted_job_goes_on_and_ends_as_an_unbroken_one(labnets, cli):
    """SLURM sends SIGTERM, which submitit outlives, and SIGUSR2, on which it requeues the job."""
    save_npz("séance 1.npz", small_recording())
    train = *OWN_NET, "model.folds=2", "data=file", "data.path=séance 1.npz"
    signals = "{_target_:labnets.Signal,names:[SIGTERM,SIGUSR2]}"
    job = "-m", "hydra/launcher=submitit_local", *train
    callbacks = f"trainer.callbacks=[{signals},{{_target_:labnets.Watch}}]"
    status, _, errors = cli("train", *job, callbacks)
    assert status == 0, errors
    assert "Going on in" in "".join(log.read_text() for log in Path().rglob("*.err"))
    assert len(np.loadtxt("watched-0.txt")) == 3  # The first epoch was not trained again.
    cli("train", *train, "run_dir=whole")
    (folder,) = Path("multirun").glob("*/*/0")
    np.testing.assert_array_equal(predictions(folder), predictions("whole"))
    assert metrics_of("whole")["chosen"]["epoch"] == 3


def test_a_slurm_job_that_times_out_is_requeued_by_default(cli):
    def shown(*more):
        return cli("train", "hydra/launcher=submitit_slurm", *more, "--cfg", "hydra")[1]

    assert "max_num_timeout: 10" in shown()
    assert "max_num_timeout: 0" in shown("hydra.launcher.max_num_timeout=0")


def test_joblib_runs_jobs_in_other_processes_which_may_use_several_devices(labnets, cli):
    from joblib.externals.loky import get_reusable_executor

    launcher = "-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "run_dir=jobs"
    devices = "trainer.devices=2", "trainer.accelerator=cpu", "features.spatial=whiten"
    watch = "trainer.callbacks={_target_:labnets.Watch}"
    try:
        status, _, errors = cli("train", *launcher, *QUICK, *CLEAR, *OWN_NET, *devices, watch)
    finally:
        get_reusable_executor().shutdown()
    assert status == 0, errors
    first, second = (np.loadtxt(f"watched-{rank}.txt") for rank in (0, 1))
    assert len(first) == len(second) == 3
    assert metrics_of("jobs/0")["validation"]["mean_r"] == pytest.approx(first.max(), abs=1e-5)
    workers = psutil.Process().children(recursive=True)
    assert not any("spawn_main" in " ".join(worker.cmdline()) for worker in workers)


@pytest.mark.parametrize("key", ["tasks_per_node", "nodes"])
def test_copies_of_one_run_are_refused_at_once(refused, monkeypatch, key):
    launcher = "-m", "hydra/launcher=submitit_local", f"hydra.launcher.{key}=2"
    assert "trainer.devices=N" in refused("train", *launcher)
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", "none")
    monkeypatch.setenv("WORLD_SIZE", "2")
    assert "torchrun would start" in refused("train", "sweep=lwr", *QUICK)
