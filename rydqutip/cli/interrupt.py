"""Ctrl-C that works while compiled code runs."""

import os
import signal
import socket
import threading
import time
from contextlib import suppress

INTERRUPTED = 130


class Watchdog:
    """Ends the process if it is still there some time after Ctrl-C.

    Python raises KeyboardInterrupt only between its own steps, and one matrix product of a large
    ensemble can take a minute. The signal itself is written to a socket at once.
    """

    interrupted = False

    def start(self, grace: float) -> None:
        """Start to watch. After Ctrl-C, the command has ``grace`` seconds to stop by itself."""
        if threading.current_thread() is not threading.main_thread():
            return
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        threading.Thread(target=self._watch, args=(grace,), daemon=True).start()

    def _watch(self, grace: float) -> None:
        while (number := self._reader.recv(1)) != bytes([signal.SIGINT]):
            if not number:
                return
        self.interrupted = True
        time.sleep(grace)
        with suppress(OSError):
            os.write(2, b"\nrydqutip: stopped\n")
        os._exit(INTERRUPTED)
