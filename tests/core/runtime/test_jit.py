import signal

import pytest
from numba.core import event

from broker_filter.core.runtime.jit import kernel
from tests.signals import handling


class Pressing(event.Listener):
    """Presses Ctrl-C in a finalizer, like those that LLVM's objects run, once Numba starts to work."""

    def __init__(self):
        self.is_pressed = False

    def on_start(self, _event):
        class Finalized:
            def __del__(self):
                signal.raise_signal(signal.SIGINT)

        if not self.is_pressed:
            self.is_pressed = True
            Finalized()

    def on_end(self, _event):
        pass


def test_ctrl_c_is_not_lost_while_a_kernel_loads():
    @kernel
    def double(x):
        return 2 * x

    with (
        handling(signal.SIGINT, signal.default_int_handler),
        event.install_listener("numba:compiler_lock", Pressing()),
        pytest.raises(KeyboardInterrupt),
    ):
        double(1)
    assert double(2) == 4
