"""Which user of this machine holds the other end of a TCP connection."""

import os
import socket
import struct
import sys
from contextlib import suppress

import psutil

Endpoint = tuple[str, int]

# From linux/netlink.h, linux/sock_diag.h and linux/inet_diag.h.
_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY, _NLM_F_REQUEST = 4, 20, 1
_ALL_STATES, _NO_COOKIE = 0xFFFFFFFF, b"\xff" * 8
_HEADER = struct.Struct("=IHHII")  # Length, type, flags, sequence, sender.
_QUESTION = struct.Struct("=BB2xI36s4x8s")  # Family, protocol, states, ports and addresses, cookie.
_ANSWER = struct.Struct("=4x4s56xII")  # Ports, user, inode.


def user_behind(client: Endpoint, server: Endpoint) -> int | None:
    """The id of the user whose socket is connected from `client` to `server`. None if that is unknown."""
    with suppress(OSError):  # Not every kernel is built to answer.
        return _ask_kernel(client, server)
    return _search_own_processes(client, server)


def _ask_kernel(client: Endpoint, server: Endpoint) -> int | None:
    """One look-up, however many connections there are."""
    if sys.platform != "linux":
        raise OSError("Only Linux has sock_diag.")
    family = socket.AF_INET6 if ":" in client[0] else socket.AF_INET
    ports = struct.pack("!HH", client[1], server[1])
    addresses = b"".join(socket.inet_pton(family, host).ljust(16, b"\0") for host, _ in (client, server))
    question = _QUESTION.pack(family, socket.IPPROTO_TCP, _ALL_STATES, ports + addresses, _NO_COOKIE)
    header = _HEADER.pack(_HEADER.size + len(question), _SOCK_DIAG_BY_FAMILY, _NLM_F_REQUEST, 0, 0)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, _NETLINK_SOCK_DIAG) as link:
        link.settimeout(1)
        link.send(header + question)
        answer = link.recv(4096)
    if _HEADER.unpack_from(answer)[1] != _SOCK_DIAG_BY_FAMILY:
        raise OSError("The kernel told of no such socket.")
    found_ports, user, inode = _ANSWER.unpack_from(answer, _HEADER.size)
    # The kernel falls back on a socket that listens on the port, and gives a closed one to root.
    return int(user) if found_ports == ports and inode else None


def _search_own_processes(client: Endpoint, server: Endpoint) -> int | None:
    """Those of other users cannot be looked into."""
    user = os.geteuid()
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.uids().effective == user and any(
                (each.laddr, each.raddr) == (client, server) for each in process.net_connections("tcp")
            ):
                return user
    return None
