"""How soon the explorer has the first picture of a new view or an edited map, while it still sharpens the last one.

python benchmarks/explorer.py
"""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np

from scanner.explorer.sources import PREVIEW


def ask(address, route, body=None):
    parts = urlsplit(address)
    url, data = f"http://{parts.netloc}/api/{route}?{parts.query}", body and json.dumps(body).encode()
    return json.load(build_opener(ProxyHandler({})).open(Request(url, data, {"Content-Type": "application/json"})))


def waits(address):
    sides, chance = ask(address, "setup")["sides"][:2], np.random.default_rng(0)
    with ThreadPoolExecutor(4) as pool:
        for _ in range(16):
            window = {}
            for key, side in zip("xy", sides, strict=True):
                width = (side["high"] - side["low"]) * chance.uniform(0.1, 1)
                low = chance.uniform(side["low"], side["high"] - width)
                window[key] = side | {"low": low, "high": low + width}
            start = time.perf_counter()
            ask(address, "plane", {"window": window, "across": PREVIEW, "field": "lyapunov"})
            yield time.perf_counter() - start
            pool.submit(ask, address, "plane", {"window": window, "across": 256, "field": "lyapunov"})
            time.sleep(0.3)
        text, start = ask(address, "setup")["equations"] + f" + 1e-9*sin({time.time() % 1})*x*y", time.perf_counter()
        ask(address, "equations", {"text": text})
        ask(address, "plane", {"window": window | {"equations": text}, "across": PREVIEW, "field": "lyapunov"})
        yield time.perf_counter() - start


if __name__ == "__main__":
    for job in ("crowley_martin/fig8b", "ivlev_gompertz/fig8a", "henon"):
        command = [sys.executable, "-m", "scanner", "explore", job, "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                first, *later, edited = waits(server.stdout.readline().strip())
            finally:
                server.kill()
        print(
            f"{job}: median {np.median(later):.2f} s, slowest {max(later):.2f} s; "
            f"with compiling {first:.1f} s; an edited map {edited:.1f} s"
        )
