"""What a worker process of `workers.Pool` runs. Each message on its pipes is a pickled string of bytes."""

import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import traceback
from queue import SimpleQueue
from typing import Any, BinaryIO


def take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the pipes off the standard streams, where a library that prints would corrupt them."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    return requests, answers


def leave(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def listen(requests: BinaryIO, inbox: SimpleQueue[bytes], folder: str) -> None:
    """Pass requests on, and end the process, even in mid-task, when the parent's end of the pipe closes."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        leave(folder)


def answer(worker: Any, request: bytes) -> bytes:
    try:
        method, args = pickle.loads(request)
        return pickle.dumps((True, getattr(worker, method)(*args)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        return pickle.dumps((False, error))


def serve(folder: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = folder  # a killed process cannot tidy up, so the parent removes this folder for it
    requests, answers = take_pipes()
    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=listen, args=(requests, inbox, folder), daemon=True).start()
    try:
        factory, args = pickle.loads(inbox.get())
        worker = factory(*args)
        reply = b"ready"
        while True:
            pickle.dump(reply, answers)
            answers.flush()
            reply = answer(worker, inbox.get())
    finally:
        # Nothing is reported: once no worker is left the parent runs the task itself, and meets the same error.
        leave(folder)


if __name__ == "__main__":
    serve(sys.argv[1])
