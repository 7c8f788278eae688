"""The limit: datagrams of codedcast's number and size, to readers that discard them.

    python blast.py send DATAGRAMS
    python blast.py read

Nothing is read from a file, paced, repaired or written. A reader prints when it heard the last.
"""

import contextlib
import socket
import struct
import sys
import time

GROUP = ("239.77.2.1", 9000)
DATAGRAM_BYTES = 1472
HEADER_BYTES = 16
BATCH = 44
UDP_SEGMENT, UDP_GRO, SO_RCVBUFFORCE = 103, 104, 33


def send(datagrams: int) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, DATAGRAM_BYTES)
        sender.connect(GROUP)
        batch = memoryview(bytes(BATCH * DATAGRAM_BYTES))
        print("started", time.time())
        for sent in range(0, datagrams, BATCH):
            sender.send(batch[: (datagrams - sent) * DATAGRAM_BYTES])


def read() -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as reader:
        try:
            reader.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
        except PermissionError:
            reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 32 << 20)
        reader.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 1)
        reader.bind(GROUP)
        membership = socket.inet_aton(GROUP[0]) + bytes(4)
        reader.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        print("listening", GROUP, flush=True)
        buffer = bytearray(1 << 16)
        reader.recv_into(buffer)
        last = time.time()
        # The kernel's own timeout costs no second system call for each batch, as Python's does.
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 1, 0))
        with contextlib.suppress(BlockingIOError):
            while reader.recv_into(buffer):
                last = time.time()
        print("ended", last)


if __name__ == "__main__":
    send(int(sys.argv[2])) if sys.argv[1] == "send" else read()
