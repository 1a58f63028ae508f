"""`run` with executors and checkpoints."""

import inspect
import itertools
import multiprocessing
import signal
import struct
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import torch
from distributed import Client

from botorch_ilp import ILPBO
from botorch_ilp.loop.checkpoint import Checkpoint
from botorch_ilp.loop.evaluations import Evaluations
from botorch_ilp.test_functions import Ising

ISING = Ising(10, negate=True)


def new_optimizer(**options):
    return ILPBO(10, **{"acquisition": "auto", "seed": 0} | options)


def resumed_from(path):
    optimizer = ILPBO(10)
    optimizer.load_state_dict(torch.load(path, weights_only=True))
    return optimizer


def assert_whole(optimizer, count):
    assert len(optimizer.X) == len(optimizer.X.unique(dim=0)) == count
    assert not len(optimizer.X_pending)
    torch.testing.assert_close(optimizer.Y[:, 0], ISING(optimizer.X))


@pytest.mark.parametrize("kind", ["own threads", "threads", "processes", "dask"])
def test_every_kind_of_executor(kind, tmp_path):
    optimizer = new_optimizer()
    with {
        "processes": lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
        "dask": lambda: Client(n_workers=1, threads_per_worker=3, dashboard_address=None),
    }.get(kind, ThreadPoolExecutor)() as pool:
        executor = (
            pool.get_executor() if kind == "dask" else None if kind == "own threads" else pool
        )
        optimizer.run(ISING, 7, False, executor=executor, workers=3, checkpoint=tmp_path / "run.pt")
    assert_whole(optimizer, 12)
    assert_whole(resumed_from(tmp_path / "run.pt"), 12)


def test_a_slow_evaluation_holds_up_no_other():
    calls, is_last, busy, most = itertools.count(1), threading.Event(), [], []

    def objective(X):
        busy.append(call := next(calls))
        most.append(len(busy))
        if call == 15:
            is_last.set()
        assert call > 2 or is_last.wait(60)
        busy.remove(call)
        return ISING(X)

    optimizer = new_optimizer()
    optimizer.run(objective, 10, False, executor=ThreadPoolExecutor(9), workers=3)
    assert max(most) == 3
    assert_whole(optimizer, 15)


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_results_that_finish_after_an_error_are_kept(error, tmp_path):
    calls, all_started = itertools.count(), threading.Barrier(4)

    def objective(X):
        is_first = next(calls) == 0
        all_started.wait(60)
        if is_first and error is RuntimeError:
            raise error
        if is_first:
            signal.raise_signal(signal.SIGINT)
        time.sleep(0.6)
        return ISING(X)

    optimizer = new_optimizer()
    with pytest.raises(error):
        optimizer.run(objective, 5, False, workers=4, checkpoint=tmp_path / "run.pt")
    for run in optimizer, resumed_from(tmp_path / "run.pt"):
        assert (len(run.X), len(run.X_pending)) == ((3, 1) if error is RuntimeError else (4, 0))
        run.run(ISING, 2, False)
        assert_whole(run, 7)


@contextmanager
def ctrl_c_at(moment):
    """Press it before that line, of those that launch, await and record evaluations."""
    lines, pressed = itertools.count(), []
    files = [inspect.getfile(kind) for kind in (Evaluations, Checkpoint, Future)]

    def trace(frame, event, _):
        if event == "line" and next(lines) == moment:
            pressed.append(f"{frame.f_code.co_filename}:{frame.f_lineno}")
            signal.raise_signal(signal.SIGINT)
        return trace

    def trace_calls(frame, *_):
        code = frame.f_code
        return trace if code.co_filename in files or code.co_name == "submit" else None

    sys.settrace(trace_calls)
    try:
        yield pressed
    finally:
        sys.settrace(None)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_at_any_moment_loses_no_result(workers, tmp_path):
    evaluated = []

    def objective(X):
        time.sleep(0.002)
        evaluated.append(X)
        return ISING(X)

    for moment in itertools.count():
        optimizer, path = new_optimizer(n_initial=2), tmp_path / f"{moment}.pt"
        evaluated.clear()
        with ThreadPoolExecutor(workers) as pool:
            executor = pool if workers > 1 else None
            try:
                with ctrl_c_at(moment) as pressed:
                    optimizer.run(
                        objective, 0, False, executor=executor, workers=workers, checkpoint=path
                    )
            except KeyboardInterrupt:
                pass
            else:
                break
        saved = len(resumed_from(path).X) if path.exists() else 0
        assert len(optimizer.X) == saved == len(evaluated), pressed
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert moment > 50
    assert not pressed


def test_second_ctrl_c_ends_the_wait():
    is_over = threading.Event()

    def objective(X):
        signal.raise_signal(signal.SIGINT)
        time.sleep(2)  # Presses that come before the first is handled count as one.
        signal.raise_signal(signal.SIGINT)
        is_over.wait(60)
        return ISING(X)

    optimizer = new_optimizer(n_initial=1)
    with pytest.raises(KeyboardInterrupt):
        optimizer.run(objective, 0, False, workers=2)
    is_over.set()
    assert (len(optimizer.X), len(optimizer.X_pending)) == (0, 1)


def test_run_outside_the_main_thread():
    optimizer = new_optimizer()
    with ThreadPoolExecutor() as pool:
        pool.submit(optimizer.run, ISING, 1, False, workers=2).result()
    assert_whole(optimizer, 6)


def test_run_stops_when_the_space_is_used_up_with_points_in_flight():
    optimizer = ILPBO(3, acquisition="auto")
    optimizer.run(lambda X: X.sum(dim=1), 20, False, workers=6)
    assert len(optimizer.X.unique(dim=0)) == len(optimizer.X) == 8


def test_points_that_were_asked_for_by_hand_are_left_to_their_owner():
    optimizer = new_optimizer()
    mine = optimizer.ask(2)
    optimizer.run(ISING, 2, False, workers=2)
    assert torch.equal(optimizer.X_pending, mine)


KILLED = """
import itertools, os, signal, sys, time
from botorch_ilp import ILPBO
from botorch_ilp.test_functions import Ising
optimizer, calls = ILPBO(10, acquisition="auto", seed=0), itertools.count(1)
def objective(X):
    if next(calls) == 9:
        print(len(optimizer.X), flush=True)
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.02)
    return Ising(10, negate=True)(X)
optimizer.run(objective, 20, False, workers=3, checkpoint=sys.argv[1])
"""


def test_killed_run_resumes_with_the_points_that_were_in_flight(tmp_path):
    path = tmp_path / "run.pt"
    killed = subprocess.run([sys.executable, "-c", KILLED, path], stdout=subprocess.PIPE)
    assert killed.returncode == -signal.SIGKILL
    optimizer = resumed_from(path)
    count, in_flight = len(optimizer.X), optimizer.X_pending
    assert count >= int(killed.stdout) - 1  # One may have been on its way to the file.
    assert count + len(in_flight) >= 9 > count
    optimizer.run(ISING, 0, False, checkpoint=path)
    assert torch.equal(optimizer.X[count:], in_flight)


def test_failed_write_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    optimizer, path = new_optimizer(), tmp_path / "run.pt"
    optimizer.run(ISING, 1, False, checkpoint=path)
    monkeypatch.setattr(torch, "save", lambda state, file: file.write(b"half") / 0)
    with pytest.raises(ZeroDivisionError):
        optimizer.run(ISING, 1, False, checkpoint=path)
    assert_whole(resumed_from(path), 6)


@pytest.mark.parametrize("intruder", ["same seed", "other seed", "stale state", "other file"])
def test_another_runs_checkpoint_is_never_replaced(intruder, tmp_path):
    first, path = new_optimizer(), tmp_path / "run.pt"
    first.run(ISING, 1, False, checkpoint=path)
    second = resumed_from(path) if intruder == "stale state" else new_optimizer()
    first.run(ISING, 1, False, checkpoint=path)
    if intruder == "other seed":
        second = new_optimizer(seed=1)
    if intruder == "other file":
        path.write_text("notes")
    before, count = path.read_bytes(), len(second.X)
    with pytest.raises(ValueError, match=r"`checkpoint`.*load_state_dict"):
        second.run(ISING, 1, False, checkpoint=path)
    assert (path.read_bytes(), len(second.X)) == (before, count)


@pytest.mark.parametrize(
    ("name", "value"),
    [("workers", 0), ("executor", 4), ("checkpoint", 3), ("checkpoint", "no/a.pt")],
)
def test_bad_arguments_are_named_before_any_evaluation(name, value):
    with pytest.raises(ValueError, match=f"`{name}`"):
        new_optimizer().run(lambda X: 1 / 0, 1, False, **{name: value})


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_point_whose_evaluation_raises_on_one_worker_stays_in_flight(error, tmp_path):
    seen, optimizer, path = [], new_optimizer(), tmp_path / "run.pt"

    def objective(X):
        seen.append(X)
        if len(seen) == 7:
            raise error
        return ISING(X)

    with pytest.raises(error):
        optimizer.run(objective, 5, False, checkpoint=path)
    assert torch.equal(optimizer.X_pending, seen[-1])
    assert torch.equal(resumed_from(path).X_pending, seen[-1])
    optimizer.cancel()
    optimizer.run(ISING, 0, False, checkpoint=path)
    assert_whole(resumed_from(path), 6)


def test_result_that_arrives_during_a_proposal_is_saved_at_once(tmp_path):
    path, may_finish, saved = tmp_path / "run.pt", threading.Event(), []

    def objective(X):
        may_finish.wait(60)
        return ISING(X)

    def schedule(step, n_observed):
        if step == 3:
            may_finish.set()
            for _ in range(3000):
                if (count := len(torch.load(path, weights_only=True)["X"])) == 7:
                    break
                time.sleep(0.01)
            saved.append(count)
        return 1

    optimizer = new_optimizer(schedule=schedule)
    optimizer.tell(X := optimizer.ask(5), ISING(X))
    optimizer.run(objective, 3, False, workers=3, checkpoint=path)
    assert saved == [7]
    assert_whole(optimizer, 8)


def with_one_outcome_changed(data):
    return data.replace(struct.pack("d", 1234.5), struct.pack("d", 1234.75))


@pytest.mark.parametrize("damage", [lambda data: data[:-200], with_one_outcome_changed])
def test_damaged_checkpoint_is_called_so_and_left(damage, tmp_path):
    optimizer, path = new_optimizer(), tmp_path / "run.pt"
    optimizer.run(lambda X: [1234.5], 0, False, checkpoint=path)
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(ValueError, match="is damaged"):
        optimizer.run(ISING, 1, False, checkpoint=path)
    assert path.read_bytes() == damaged


def test_resumed_run_keeps_a_new_rule_and_its_checkpoint(tmp_path):
    first, path = new_optimizer(fixed_features={9: 1}), tmp_path / "run.pt"
    first.run(ISING, 1, False, checkpoint=path)
    with pytest.raises(ZeroDivisionError):
        first.run(lambda X: 1 / 0, 1, False, checkpoint=path)
    (crashed,) = first.X_pending
    resumed = new_optimizer(forbidden=[{0: crashed[0].item()}])
    resumed.load_state_dict(torch.load(path, weights_only=True))
    resumed.run(ISING, 4, False, checkpoint=path)
    assert torch.equal(resumed.X_pending, first.X_pending)
    later = torch.cat([resumed.X[6:], resumed_from(path).ask(3)])
    assert len(later) == 7
    assert (later[:, 0] != crashed[0]).all()
    assert later[:, 9].all()
