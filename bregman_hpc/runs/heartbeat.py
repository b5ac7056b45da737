"""A program that touches a lock file for as long as its parent lives and is named there.

A thread would stall whenever PETSc holds the GIL. This imports nothing of the package, so that it starts at once.
Usage: heartbeat.py FILE HOLDER SECONDS, with a pipe from the parent as its input.
"""

import os
import select
import sys

if __name__ == "__main__":
    path, holder, seconds = sys.argv[1:]
    while not select.select([sys.stdin], [], [], float(seconds))[0]:
        try:
            with open(path, "rb") as file:
                if file.read() == os.fsencode(holder):
                    os.utime(path)
        except OSError:
            continue  # the file server may be back for the next beat
