"""Hosts on one Linux machine: network namespaces on a private link with delay. This needs root.

The link is a thread that carries packets between a TUN device in each namespace, since not every
kernel has netem. No namespace has a route to anywhere else.
"""

import ctypes
import fcntl
import os
import select
import shutil
import signal
import socket
import struct
import subprocess
import threading
import time
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from benchmarks.harness import SkippedError, scratch

INTERFACE = "lan"
# Large packets, so that Python can carry them fast enough.
_PACKET_BYTES = 60_000
# From Linux's sched.h and if_tun.h.
_CLONE_NEWNET, _TUNSETIFF, _TUN_WITHOUT_HEADER = 0x40000000, 0x400454CA, 0x1001
# Each host sees its own folder at the place of the folder that holds them all.
_ENTER = 'mount --bind "$1" "$2" && cd "$2" && shift 2 && exec "$@"'


class Host:
    def __init__(self, name, address, root):
        self.name, self.address, self.home = name, address, root
        self.namespace = f"bigmlcd-{os.getpid()}-{name}"
        #: Where its home is, seen from outside.
        self.folder = root / name
        self.environment = dict(os.environ)
        self._processes = []

    def start(self, *command, **options):
        """Start a program in a process namespace, so that all its children end with it."""
        words = "ip", "netns", "exec", self.namespace, "unshare", "--pid", "--kill-child"
        words += "--mount-proc", "sh", "-c", _ENTER, "sh", self.folder, self.home, *command
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(
                [*map(str, words)],
                env=self.environment | {"TMPDIR": str(self.home)},
                start_new_session=True,
                text=True,
                **{"stdout": log, "stderr": log} | options,
            )
        self._processes.append(process)
        return process

    def run(self, *command):
        return self.finish(self.start(*command, stdout=subprocess.PIPE))

    def finish(self, process):
        output = process.communicate()[0]
        if process.returncode:
            raise RuntimeError(f"On {self.name}:\n{(self.folder / 'log').read_text()[-4000:]}")
        return output

    def kill(self):
        for process in self._processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


class Link:
    """Delivers each packet to the host of its address, `delay` seconds later."""

    def __init__(self, devices, delay):
        self._devices, self._delay, self.is_open = devices, delay, True
        #: The bytes carried, by the addresses of sender and receiver.
        self.carried = Counter()

    def carry(self):
        waiting = deque()
        while self.is_open:
            patience = max(waiting[0][0] - time.monotonic(), 0) if waiting else 0.1
            for device in select.select(self._devices.values(), [], [], patience)[0]:
                waiting.append((time.monotonic() + self._delay, os.read(device, 2**16)))
            while waiting and waiting[0][0] <= time.monotonic():
                packet = waiting.popleft()[1]
                ends = socket.inet_ntoa(packet[12:16]), socket.inet_ntoa(packet[16:20])
                if packet[0] >> 4 == 4 and ends[1] in self._devices:
                    self.carried[ends] += len(packet)
                    with suppress(OSError):
                        os.write(self._devices[ends[1]], packet)


@contextmanager
def private_network(names, delay):
    """Yield hosts by name, and the link between them."""
    if os.geteuid() or not shutil.which("ip") or not Path("/dev/net/tun").exists():
        raise SkippedError("network namespaces need root, iproute2 and /dev/net/tun")
    with scratch() as root, ExitStack() as stack:
        hosts = {name: Host(name, f"10.77.0.{i}", root) for i, name in enumerate(names, 1)}
        devices = {}
        for host in hosts.values():
            host.folder.mkdir()
            _ip("netns", "add", host.namespace)
            stack.callback(_ip, "netns", "delete", host.namespace)
            with ThreadPoolExecutor(1) as thread:  # The thread stays in the namespace, and ends.
                devices[host.address] = thread.submit(_open_device, host.namespace).result()
            stack.callback(os.close, devices[host.address])
            inside = "-n", host.namespace
            _ip(*inside, "address", "add", f"{host.address}/24", "dev", INTERFACE)
            _ip(*inside, "link", "set", INTERFACE, "mtu", str(_PACKET_BYTES), "up")
            _ip(*inside, "link", "set", "lo", "up")
        link = Link(devices, delay)
        (carrier := threading.Thread(target=link.carry)).start()
        try:
            yield hosts, link
        finally:
            for host in hosts.values():
                host.kill()
            link.is_open = False
            carrier.join()


def _ip(*words):
    subprocess.run(["ip", *words], check=True)


def _open_device(namespace):
    with Path("/run/netns", namespace).open() as file:
        if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), f"Cannot enter {namespace}")
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", INTERFACE.encode(), _TUN_WITHOUT_HEADER))
    return device
