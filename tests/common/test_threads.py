import threading

import pytest

from covermap.common.threads import in_stretches, in_threads


def test_results_come_in_order_from_no_more_threads_than_were_allowed():
    results = in_threads(lambda number: (number, threading.get_ident()), range(500), 3)
    assert [number for number, _ in results] == list(range(500))
    assert len({thread for _, thread in results} - {threading.get_ident()}) in (1, 2, 3)


def test_threads_within_threads_all_work_at_once():
    meeting = threading.Barrier(9, timeout=30)
    places = in_threads(lambda _: in_threads(lambda _: meeting.wait(), range(3), 3), range(3), 3)
    assert sorted(place for own in places for place in own) == list(range(9))


def test_an_error_drops_the_rest_and_leaves_the_threads_fit_for_more():
    done = []
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda number: done.append(6 // number), [3, 0, 2], 1)
    assert done == [2]
    assert in_threads(abs, [-1, -2], 2) == [1, 2]


def test_a_thread_that_has_done_its_stretch_helps_from_the_far_end_of_another():
    order, rest_is_done = [], threading.Event()

    def work(number):
        if number == 0:
            assert rest_is_done.wait(30)
        order.append(number)
        if number == 1:
            rest_is_done.set()
        return -number

    assert sorted(in_stretches(work, range(8), 2)) == list(range(-7, 1))
    assert order == [4, 5, 6, 7, 3, 2, 1, 0]
    assert in_stretches(work, [], 2) == []


def test_a_thread_is_used_again():
    assert len({in_threads(lambda _: threading.current_thread(), [0], 1)[0] for _ in range(50)}) <= 5
