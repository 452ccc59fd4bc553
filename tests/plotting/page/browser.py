"""A page as headless Chromium shows it."""

import json
import os
import re
import shutil
import subprocess
from html import escape, unescape

import pytest

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
)


def probe_page(page, script, width):
    """What the function `probe(frame)` of `script` returns.

    It runs outside a frame that holds the page, which gives an exact width and leaves its policy in force.
    """
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("there is no Chromium on PATH")
    on_load = "document.querySelector('pre').textContent = JSON.stringify(probe(this))"
    frame = f'<iframe width="{width}" onload="{on_load}" srcdoc="{escape(page.read_text("utf-8"))}"></iframe>'
    outer = page.with_name("frame.html")
    outer.write_text(f"<meta charset=utf-8><script>{script}</script><pre></pre>{frame}", "utf-8")
    command = [chromium, *FLAGS, f"--user-data-dir={page.parent}/profile", "--dump-dom", outer.as_uri()]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    return json.loads(unescape(re.search("<pre>(.*?)</pre>", dom)[1]))
