"""The docs' shell examples, typed line by line as a reader would type them."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

from cladeworks.services.network import free_port
from tests.support.installation import until

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Commands that stay running, and what they print once they are ready.
SERVICES = {
    "cladeworks serve": "Cladeworks is at",
    "cladeworks worker": "joined",
    "redis-server": "Ready to accept connections",
}


def blocks(text, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def shell_blocks():
    texts = (page.read_text(encoding="utf-8") for page in PAGES)
    return [block for text in texts for block in blocks(text, "sh|console")]


def block_with(words):
    (block,) = (block for block in shell_blocks() if words in block)
    return block


class Terminal:
    """Keeps variables from line to line. A portal gets a free port, and `url` is the latest's."""

    def __init__(self, folder, **variables):
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        inherited = {k: v for k, v in os.environ.items() if k not in ("DATABASE_URL", "REDIS_URL")}
        self.folder, self.url, self._services = folder, None, []
        self.variables = inherited | {"PATH": path, "no_proxy": "*"} | variables

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for service in reversed(self._services):
            service.send_signal(signal.SIGINT)
            service.wait(60)

    def type(self, text, placeholders=()):
        """Give what each line printed. Any line that fails, fails the test."""
        for placeholder, value in dict(placeholders).items():
            assert placeholder in text
            text = text.replace(placeholder, str(value))
        return [
            self._line(line.removeprefix("$ ")) for line in text.replace("\\\n", "").splitlines()
        ]

    def _line(self, line):
        if ready := next(
            (text for start, text in SERVICES.items() if line.startswith(start)), None
        ):
            return self._start(line, ready)
        if re.match(r"export |\w+=", line):
            pairs = self._run(f"set -a; {line}\nenv -0").split("\0")
            self.variables = dict(pair.split("=", 1) for pair in pairs if pair)
            return ""
        return self._run(re.sub("^curl", "curl --fail", line))

    def _run(self, line):
        place = {"cwd": self.folder, "env": self.variables}
        done = subprocess.run(["bash", "-ec", line], capture_output=True, text=True, **place)
        assert done.returncode == 0, (line, done.stderr)
        return done.stdout

    def _start(self, line, ready):
        if line.startswith("cladeworks serve"):
            port = free_port("127.0.0.1")
            line = line.replace("serve", f"serve --port {port}", 1)
            self.url = f"http://127.0.0.1:{port}"
        log = self.folder / f"service-{len(self._services)}.log"
        with log.open("w") as output:
            place = {"cwd": self.folder, "env": self.variables, "stdout": output, "stderr": output}
            self._services.append(
                service := subprocess.Popen(["bash", "-c", f"exec {line}"], **place)
            )
        until(lambda: ready in log.read_text() or service.poll() is not None)
        assert service.poll() is None, (line, log.read_text())
        return log.read_text()
