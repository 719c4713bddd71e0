"""A server on 127.0.0.1 that speaks Xanadu's cloud protocol, and samples the Blackbird that it is sent.

It stands in for the service, which closed. Run this file for a whole round trip against it.

It assumes what cannot now be checked: that the service worked at ħ = 2, and took many shots of homodyne detection
in one job. Strawberry Fields' manual says that simulon ran its `gaussian` backend, which takes one such shot.
"""

import io
import json
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlparse

import numpy as np
import xcc

import cvsch

REFRESH_TOKEN, ACCESS_TOKEN = "local-refresh-secret", "local-access-secret"


def x8_specification():
    lines = [f"S2gate({{squeezing_amplitude_{j}}}, 0.0) | [{j}, {j + 4}]" for j in range(4)]
    for half in 0, 4:
        pairs = enumerate([0, 2, 1, 0, 2, 1])
        lines += [f"MZgate({{phase_{2 * k}}}, {{phase_{2 * k + 1}}}) | [{half + j}, {half + j + 1}]" for k, j in pairs]
    lines += [f"Rgate({{final_phase_{j}}}) | [{j}]" for j in range(8)]
    layout = "name template\nversion 1.0\ntarget X8_01 (shots=1)\n\n" + "\n".join(lines)
    angles = [f"phase_{k}" for k in range(12)] + [f"final_phase_{j}" for j in range(8)]
    ranges = {f"squeezing_amplitude_{j}": [0, 1] for j in range(4)} | {name: [0, [0, 2 * np.pi]] for name in angles}
    layout += f"\nMeasureFock() | {list(range(8))}\n"
    return {"target": "X8_01", "layout": layout, "modes": 8, "compiler": ["Xunitary"], "gate_parameters": ranges}


def sampled(blackbird, rng):
    """Shots from the Gaussian backend's final state. Photons are counted by way of the P function.

    That needs a classical state, so each half of X8 is drawn on its own, without the twins' correlations.
    """
    sf, sent = cvsch.sf, cvsch.sf.io.loads(blackbird)
    program, shots, n = sf.Program(sent.num_subsystems), sent.run_options["shots"], sent.num_subsystems
    with program.context as q:
        for command in sent.circuit:
            if not isinstance(command.op, sf.ops.Measurement):
                command.op | [q[register.ind] for register in command.reg]
    state = sf.Engine("gaussian").run(program, compile_options={"warn_connected": False}).state
    if isinstance(sent.circuit[-1].op, sf.ops.MeasureHomodyne):
        return rng.multivariate_normal(state.means()[:n], state.cov()[:n, :n], shots) * (2 / state.hbar) ** 0.5
    counts = []
    for modes in np.split(np.arange(n), 2 if sent.target.startswith("X8") else 1):
        mean, covariance = state.reduced_gaussian(modes.tolist())
        z = rng.multivariate_normal(mean, covariance - state.hbar / 2 * np.eye(len(mean)), shots)
        counts.append(rng.poisson((z**2).reshape(shots, 2, -1).sum(axis=1) / (2 * state.hbar)))
    return np.hstack(counts)


class LocalCloud(ThreadingHTTPServer):
    """Use it in a `with` block. `fault` names what goes wrong, and jobs stay queued while `paused`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        limits = {"pnr_max": 20, "homodyne_max": 1000, "heterodyne_max": 1000}
        simulon = {
            "target": "simulon_gaussian",
            "layout": None,
            "modes": limits,
            "compiler": ["gaussian"],
            "gate_parameters": None,
        }
        self.devices = {"X8_01": x8_specification(), "simulon_gaussian": simulon}
        self.jobs, self.fault, self.paused, self.rng = {}, None, False, np.random.default_rng(0)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def connection(self):
        return xcc.Connection(refresh_token=REFRESH_TOKEN, host="127.0.0.1", port=self.server_port, tls=False)

    def answer(self, method, path, body, authorised):
        """A status and a body, or None to drop the connection."""
        match method, path:
            case "POST", ["auth", *_, "token"]:
                if self.fault == "no tokens":
                    return 500, {"error": "internal"}
                if self.fault == "expired" or parse_qs(body.decode()).get("refresh_token") != [REFRESH_TOKEN]:
                    return 400, {"error": "invalid_grant"}
                return 200, {"access_token": ACCESS_TOKEN}
            case _ if not authorised or self.fault == "expired":
                return 401, {"detail": "no valid token"}
            case "GET", ["devices", target, *rest] if target in self.devices:
                details = {"status": "offline" if self.fault == "offline" else "online"}
                return 200, self.devices[target] if rest == ["specifications"] else details
            case "POST", ["jobs"]:
                if self.fault == "rejected":
                    return 400, {"code": "validation-error", "meta": {"circuit": [f"no quota for {ACCESS_TOKEN}"]}}
                if self.fault == "lost request":
                    return None
                job = json.loads(body) | {"id": f"job{len(self.jobs)}", "status": "queued", "meta": {}}
                self.jobs[job["id"]] = job
                return None if self.fault == "lost reply" else (201, job)
            case "GET", ["jobs"]:
                return 200, {"data": list(self.jobs.values())[-100:]}
            case _, ["jobs", name, *rest] if name in self.jobs:
                return self._about(self.jobs[name], method, rest)
        return 404, {"detail": "not found"}

    def _about(self, job, method, rest):
        if self.fault == "dropped":
            return None
        if self.fault == "busy once":
            self.fault = None
            return 503, {"detail": "busy"}
        if method == "PATCH":
            job["status"] = "cancelled"
        elif job["status"] == "queued" and not self.paused:
            job |= (
                {"status": "failed", "meta": {"error": "the laser is off"}}
                if self.fault == "failed"
                else {"status": "complete"}
            )
        if rest != ["result"]:
            return 200, job
        samples, archive = sampled(job["circuit"], self.rng), io.BytesIO()
        np.savez(archive, {"few shots": samples[1:], "few modes": samples[:, 1:]}.get(self.fault, samples))
        return 200, archive.getvalue()[: 200 if self.fault == "truncated" else None]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        authorised = self.headers.get("Authorization") == f"Bearer {ACCESS_TOKEN}"
        answer = self.server.answer(self.command, urlparse(self.path).path.strip("/").split("/"), body, authorised)
        if answer is not None:
            content = answer[1] if isinstance(answer[1], bytes) else json.dumps(answer[1]).encode()
            self.send_response(answer[0])
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

    do_POST = do_PATCH = do_GET

    def log_message(self, *_):
        pass


def main():
    walk = cvsch.load("quantum_walk")
    with LocalCloud() as cloud, tempfile.TemporaryDirectory() as folder:
        record = Path(folder) / "walk.job"
        print(cvsch.submit(cvsch.compile(walk, backend="X8"), 20_000, connection=cloud.connection(), record=record))
        samples = cvsch.Job.load(record, cloud.connection()).result(timeout=30)
    print(samples, f"solve() gives |u|² = {np.round(abs(cvsch.solve(walk)()) ** 2, 4)}", sep="\n")
    return samples


if __name__ == "__main__":
    main()
