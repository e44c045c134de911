"""Ending a command at once on Ctrl-C or a request to terminate."""

import contextlib
import os
import signal
import socket
import threading

from jaxfd import _scratch

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SHOW_CURSOR = b"\x1b[?25h\n"


def _stop_on_signal(signals: socket.socket, _keep_open: socket.socket) -> None:
    while (number := signals.recv(1)[0]) not in _SIGNALS:
        pass
    _scratch.remove_all()
    with contextlib.suppress(OSError):
        if os.isatty(2):
            # A progress bar hides the cursor.
            os.write(2, _SHOW_CURSOR)
    os._exit(128 + number)


def stop_promptly() -> None:
    """From now on, a signal removes any unfinished file and ends the process.

    Python's own handlers wait for the main thread to leave the compiler or a solve, and its exit
    waits for every other thread. So a thread that does nothing else hears of signals by a socket.
    """
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.fileno())
    watcher = threading.Thread(target=_stop_on_signal, args=(heard, told), daemon=True)
    watcher.start()
    for number in _SIGNALS:
        # A shell's background job is told to ignore Ctrl-C.
        if signal.getsignal(number) != signal.SIG_IGN:
            # The main thread does no more work meanwhile.
            signal.signal(number, lambda *_: watcher.join())
