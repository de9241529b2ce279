"""Private networks. SLURM, hydra and Open MPI listen on every interface, so they only ever run inside one."""

import os
import subprocess

from farm.rig import PATIENCE
from support import BIN

OPEN_MPI = {"MPI4PY_MPIABI": "openmpi", "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


class Namespace:
    """A network and a host name. Both vanish with the process that holds them, which ends with the tests."""

    def __init__(self, hostname):
        hold = ["unshare", "--net", "--uts", "sh", "-ec", 'hostname "$0"; ip link set lo up; echo; exec cat', hostname]
        self._holder = subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._holder.stdout.readline(), "no network namespace can be made; these tests need root"
        self.pid = self._holder.pid
        self.enter = ["nsenter", f"--target={self.pid}", "--net", "--uts"]
        self.environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._holder.communicate()

    def run(self, *command, check=True, env=None, **keys):
        done = subprocess.run(
            [*self.enter, *map(str, command)],
            env=self.environment | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
            **keys,
        )
        assert not (check and done.returncode), f"{command}: status {done.returncode}\n{done.stdout}{done.stderr}"
        return done

    def join(self, other, interface, network):
        """A cable: this end gets the address network.1, and the other network.2."""
        self.run("ip", "link", "add", interface, "type", "veth", "peer", "name", interface, "netns", other.pid)
        for number, end in enumerate((self, other), 1):
            end.run("ip", "address", "add", f"{network}.{number}/24", "dev", interface)
            end.run("ip", "link", "set", interface, "up")
