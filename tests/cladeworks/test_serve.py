"""`serve` and `worker` as their users run them."""

import signal
import socket

import psutil
import pytest
from click.testing import CliRunner

from cladeworks.main import main
from tests.support.installation import Installation, until


def alive(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if is_alive(process)]


def test_serve_leaves_no_process_and_its_jobs_survive_a_restart(tmp_path):
    with Installation(tmp_path, toy=True) as site:
        assert f"{site.url}/" in until(lambda: "Cladeworks is at" in site.output and site.output)
        assert (site.data_dir / "broker-url").stat().st_mode & 0o077 == 0
        url = (site.data_dir / "broker-url").read_text()
        expected = site.wait(site.submit(stages=6))["result"]["digest"]
        job = site.submit(stages=6, item_seconds=0.1)
        until(lambda: site.batches(job, "solved"))

        family = site.processes["serve"].children(recursive=True)
        assert site.stop("serve", signal.SIGTERM) == 0
        assert not alive(family)

        site.start("serve")
        site.wait_until_up()
        assert site.wait(job)["result"]["digest"] == expected
        assert (site.data_dir / "broker-url").read_text() == url
        assert site.output.count("Password:") == 1
        assert "Traceback" not in site.output

        family = site.processes["serve"].children(recursive=True)
        site.stop("serve", signal.SIGKILL)
        until(lambda: not alive(family))


def test_a_port_in_use_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = CliRunner().invoke(main, ["serve", f"--port={port}", f"--data-dir={tmp_path}"])
    assert result.exit_code == 2
    assert f"Cannot listen on 127.0.0.1:{port}" in result.stderr


@pytest.mark.parametrize("url", ["localhost", "amqp://localhost", "redis://localhost:port"])
def test_a_worker_refuses_what_is_no_broker_url(url):
    result = CliRunner().invoke(main, ["worker", "--broker", url])
    assert result.exit_code == 2
    assert "redis://:password@host:port/0" in result.stderr


def test_broker_url_says_when_no_portal_was_started(tmp_path):
    arguments = ["broker-url", f"--data-dir={tmp_path}"]
    result = CliRunner().invoke(main, arguments, env={"REDIS_URL": None})
    assert result.exit_code == 2
    assert "cladeworks serve" in result.stderr
