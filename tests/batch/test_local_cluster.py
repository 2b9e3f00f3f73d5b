"""Who can use the cluster that `relit batch` starts."""

import asyncio
import signal
from http.client import HTTPConnection

import psutil
import pytest
from distributed import Security
from distributed.core import rpc

from relit.batch.cluster import _start_local


def listening():
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    alive = (process for process in processes if process.status() != psutil.STATUS_ZOMBIE)
    return {link.laddr for process in alive for link in process.net_connections() if link.status == "LISTEN"}


@pytest.fixture(scope="module")
def started():
    before = listening()
    with _start_local(1) as client:
        yield client, listening() - before


def dask_ports(client):
    (nanny,) = client.cluster.workers.values()
    return {int(a.rpartition(":")[2]) for a in (client.scheduler.address, nanny.address, nanny.worker_address)}


def identity(address, arguments):
    async def ask():
        async with rpc(address, connection_args=arguments, timeout=1) as node:
            return await node.identity()

    return asyncio.run(ask())


def test_it_listens_on_loopback_only(started):
    assert {address.ip for address in started[1]} == {"127.0.0.1"}


def test_scheduler_nanny_and_worker_answer_only_this_runs_certificate(started):
    client, _ = started
    ours = client.security
    another = Security.temporary()
    another.tls_ca_file = ours.tls_ca_file  # it trusts the cluster, so that the refusal is the cluster's
    for port in dask_ports(client):
        with pytest.raises(OSError):
            identity(f"tcp://127.0.0.1:{port}", {})
        with pytest.raises(OSError):
            identity(f"tls://127.0.0.1:{port}", another.get_connection_args("client"))
        assert identity(f"tls://127.0.0.1:{port}", ours.get_connection_args("client"))["id"]


def test_its_other_ports_serve_no_page(started):
    client, addresses = started
    ports = {address.port for address in addresses} - dask_ports(client)
    assert ports
    for port in ports:
        for page in ("/status", "/health", "/metrics", "/info/main/logs.html", "/json/identity.json"):
            connection = HTTPConnection("127.0.0.1", port, timeout=30)
            connection.request("GET", page)
            assert connection.getresponse().status == 404
            connection.close()


def test_its_workers_leave_ctrl_c_to_the_batch(started):
    assert list(started[0].run(signal.getsignal, signal.SIGINT).values()) == [signal.SIG_IGN]
