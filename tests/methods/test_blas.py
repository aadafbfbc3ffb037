"""The limit on the threads of linear algebra, whether a library keeps it for each thread or for the process."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from rarerust.methods import blas


class Library:
    def __init__(self, store):
        self.store = store

    def get_num_threads(self):
        return getattr(self.store, "count", 4)

    def set_num_threads(self, count):
        self.store.count = count


@pytest.mark.parametrize(("store", "while_the_other_holds"), [(threading.local, 4), (SimpleNamespace, 1)])
def test_two_callers_are_both_limited_and_both_restored(store, while_the_other_holds, monkeypatch):
    library = Library(store())
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        limits = {first: blas.serial_blas(), second: blas.serial_blas()}

        def counts():
            return [caller.submit(library.get_num_threads).result() for caller in limits]

        for caller, limit in limits.items():
            caller.submit(limit.__enter__).result()
        assert counts() == [1, 1]
        first.submit(limits[first].__exit__, None, None, None).result()
        assert counts() == [while_the_other_holds, 1]
        second.submit(limits[second].__exit__, None, None, None).result()
        assert counts() == [4, 4]
