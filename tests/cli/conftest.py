from tests.service.conftest import mock, spawn, start, store, valkeys

__all__ = ["mock", "spawn", "start", "store", "valkeys"]
