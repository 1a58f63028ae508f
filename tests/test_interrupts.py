"""Deferring Ctrl-C."""

import multiprocessing
import signal
import sys

import pytest

from botorch_ilp.clock import one_off_work
from botorch_ilp.interrupts import ctrl_c_deferred


@pytest.mark.parametrize("presses", [1, 2])
def test_only_the_first_press_waits(presses):
    survived = []
    with pytest.raises(KeyboardInterrupt), ctrl_c_deferred():
        for press in range(presses):
            signal.raise_signal(signal.SIGINT)
            survived.append(press)
    assert survived == [0]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_one_off_work_is_finished_before_ctrl_c_takes_effect():
    finished = []
    with pytest.raises(KeyboardInterrupt), one_off_work():
        signal.raise_signal(signal.SIGINT)
        finished.append(True)
    assert finished


def test_a_handler_of_the_users_own_is_called_and_kept():
    events = []
    before = signal.signal(signal.SIGINT, lambda *_: events.append("handled"))
    try:
        with ctrl_c_deferred():
            signal.raise_signal(signal.SIGINT)
            events.append("finished")
        signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert events == ["finished", "handled", "handled"]


def test_a_forked_worker_still_obeys_ctrl_c():
    def work():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            sys.exit(7)

    worker = multiprocessing.get_context("fork").Process(target=work)
    with ctrl_c_deferred():
        worker.start()
    worker.join()
    assert worker.exitcode == 7
