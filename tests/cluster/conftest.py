"""A private one-node Slurm: no accounting, no cgroups, and nothing outside its own folder."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support import wait_for

SETTINGS = {
    "ClusterName": "test",
    "SlurmctldHost": "localhost(127.0.0.1)",
    "SlurmctldPort": 16817,
    "SlurmdPort": 16818,
    "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
    "SlurmUser": "root",
    "AuthType": "auth/munge",
    "AuthInfo": "socket={folder}/munge.sock",
    "StateSaveLocation": "{folder}/state",
    "SlurmdSpoolDir": "{folder}/spool",
    "SlurmctldPidFile": "{folder}/slurmctld.pid",
    "SlurmdPidFile": "{folder}/slurmd.pid",
    "ProctrackType": "proctrack/linuxproc",
    "TaskPlugin": "task/none",
    "JobAcctGatherType": "jobacct_gather/none",
    "MpiDefault": "none",
    "MailProg": "/bin/true",
    "SelectType": "select/cons_tres",
    "SelectTypeParameters": "CR_Core",
    "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
    "MinJobAge": 600,
    "ReturnToService": 2,
    "SlurmdParameters": "config_overrides",
    "NodeName": "localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000",
    "PartitionName": "debug Nodes=localhost Default=YES MaxTime=INFINITE State=UP",
}


def say(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout


@pytest.fixture(scope="session", autouse=True)
def slurm():
    if [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))] or os.geteuid():
        pytest.fail("these tests need root and a network of their own: run `make test-cluster`")
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory(prefix="slurm") as name:
        folder = Path(name)
        folder.chmod(0o755)
        patch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin:/sbin")
        if missing := [tool for tool in ("ip", "munged", "slurmctld", "slurmd") if not shutil.which(tool)]:
            pytest.fail(f"{', '.join(missing)} not found: install slurm-wlm, munge and iproute2")
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)  # for name look-ups
        for part in ("state", "spool", "bin"):
            (folder / part).mkdir()
        conf = folder / "slurm.conf"
        conf.write_text("".join(f"{key}={value}\n" for key, value in SETTINGS.items()).format(folder=folder))
        # The plugin's job step drops SLURM_CONF, which only a Slurm configured outside /etc needs.
        (folder / "bin/srun").write_text(f'#!/bin/sh\nSLURM_CONF={conf} exec {shutil.which("srun")} "$@"\n')
        (folder / "bin/srun").chmod(0o755)
        patch.setenv("PATH", f"{folder}/bin:{os.environ['PATH']}")
        patch.setenv("SLURM_CONF", str(conf))
        subprocess.run(["mungekey", "--create", f"--keyfile={folder}/munge.key"], check=True)
        munge = [f"--{key}={folder}/munge.{end}" for key, end in (("key-file", "key"), ("socket", "sock"))]
        munge += [f"--{key}-file={folder}/munge.{key}" for key in ("pid", "seed")]
        daemons = []
        with (folder / "daemons.log").open("w") as log:
            try:
                for command in (
                    ["munged", "-F", *munge],
                    ["slurmctld", "-D", "-c"],
                    ["slurmd", "-D", "-N", "localhost"],
                ):
                    daemons.append(subprocess.Popen(command, stdout=log, stderr=log))
                    wait_for((folder / "munge.sock").exists, 30)
                wait_for(lambda: "idle" in say("sinfo", "-h", "-o", "%T"), 90)
                yield
                say("scancel", "--partition=debug")
                wait_for(lambda: not say("squeue", "-h"), 60)
            finally:
                print((folder / "daemons.log").read_text()[-2000:])
                for daemon in reversed(daemons):
                    daemon.terminate()
                    try:
                        daemon.wait(20)
                    except subprocess.TimeoutExpired:
                        daemon.kill()
