"""A loopback stand-in for IBM's Runtime service, for the real client to talk to.

It has one backend, with the coupling map of a five-qubit chain and no noise. A job stays queued
for two looks at its status and has run at the third. Replies follow what the client reads, so this
shows what our code and the client do, not what IBM's servers do.

It bills and limits jobs as IBM documents. Its clock moves only by what is billed, by a few seconds
for each job's way through the network, and by the wait that the limit on the rate of jobs demands.
"""

import base64
import json
import math
import re
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from urllib.parse import parse_qs, urlsplit

from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import ParamsModel, QuantumProgramResultModel
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_from_2_0

BACKEND = "ibm_loopback"
TOKEN = "stand-in-secret-4f1c9b"
CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/stand-in-account:stand-in-instance::"
JOB_SECONDS, EXECUTION_SECONDS, NETWORK_SECONDS = 2.0, 0.00035, 3.0
JOBS_PER_MINUTE, MOST_EXECUTIONS, MOST_BYTES = 5, 10_000_000, 50_000_000


def _calibration(kind):
    path = files("qiskit_ibm_runtime.fake_provider.backends.manila") / f"{kind}_manila.json"
    return json.loads(path.read_text()) | {"backend_name": BACKEND}


def _access_token():
    claims = {"iat": int(time.time()), "exp": int(time.time()) + 36_000}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims, TOKEN))
    return ".".join(base64.urlsafe_b64encode(part).decode().rstrip("=") for part in parts)


def refusal(status, code=0, message="try again later"):
    return status, {"errors": [{"code": code, "message": message}]}


@dataclass
class Job:
    id: str
    request: dict
    status: str = "Queued"
    looks: int = 0
    result: str = ""
    billed: float = 0.0
    reason: tuple = (9999, "the fridge is warm")

    @property
    def tag(self):
        return self.request["tags"][-1]

    @property
    def shots(self):
        program = self.program()
        return program.shots * sum(item.size() for item in program.items)

    def program(self):
        return quantum_program_from_2_0(ParamsModel.model_validate(self.request["params"]))[0]

    def run(self):
        program = self.program()
        for item in program.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
        options = SimulatorOptions(seed_simulator=int(self.tag[-7:], 16))
        items = run_quantum_program(AerSimulator(max_parallel_threads=1), program, options)
        tensors = ({n: CompressedTensorModel.from_numpy(item[n]) for n in item} for item in items)
        sent = self.request["params"]["quantum_program"]
        return QuantumProgramResultModel(
            data=[{"results": results, "metadata": {}} for results in tensors],
            metadata={"chunk_timing": []},
            passthrough_data=sent["passthrough_data"],
            semantic_role=sent["semantic_role"],
        ).model_dump_json()

    def describe(self):
        state = {"status": self.status}
        if self.status == "Failed":
            state |= dict(zip(("reason_code", "reason"), self.reason, strict=True))
        echoed = {key: self.request.get(key) for key in ("backend", "tags", "session_id")}
        return echoed | {"id": self.id, "program": {"id": "executor"}, "state": state}


@dataclass
class Fault:
    """`act` takes the normal way to answer, which it may call, and returns the reply."""

    route: str
    act: object
    after: int
    times: int


@dataclass
class RuntimeService:
    jobs: dict = field(default_factory=dict)
    sessions: dict = field(default_factory=dict)
    faults: list = field(default_factory=list)
    # Requests that it does not know, and any that were meant for another host.
    strays: list = field(default_factory=list)
    open_plan: bool = False
    quota: float | None = None
    # How many times longer than IBM's rule of thumb an execution takes.
    slowness: float = 1.0
    dead_couplers: list = field(default_factory=list)
    clock: float = 0.0
    submitted: list = field(default_factory=list)
    paused: bool = False
    lists_jobs: bool = True

    def __enter__(self):
        self._lock = threading.RLock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.service = self
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()

    def environment(self, home):
        """Every URL that the client uses. As its proxy, the stand-in also stops any other."""
        url = f"http://127.0.0.1:{self._server.server_port}"
        (home / "empty.env").touch()
        proxies = {"http_proxy": url, "https_proxy": url, "no_proxy": "127.0.0.1,localhost"}
        return {
            **proxies,
            **{name.upper(): value for name, value in proxies.items()},
            "HOME": str(home),
            "IBM_CREDENTIALS_FILE": str(home / "empty.env"),
            "IAM_URL": url,
            "GLOBAL_SEARCH_URL": f"{url}/search",
            "GLOBAL_CATALOG_URL": f"{url}/catalog",
            # Only with this word in it does the client keep the URL's host and port.
            "QISKIT_IBM_URL": f"{url}/experimental",
            "QISKIT_IBM_TOKEN": TOKEN,
            "QISKIT_IBM_INSTANCE": CRN,
        }

    def inject(self, route, act, *, after=0, times=1):
        """For requests like "POST /jobs", once `after` of them have passed."""
        self.faults.append(Fault(route, act, after, times))

    def expire_sessions(self):
        for name, session in self.sessions.items():
            session.update(state="closed", accepting_jobs=False)
            for job in self.jobs.values():
                if job.request.get("session_id") == name and job.status == "Queued":
                    job.status = "Failed"

    @property
    def paid(self):
        """The jobs that have run or still will."""
        return [job for job in self.jobs.values() if job.status in ("Queued", "Completed")]

    @property
    def bill(self):
        """All seconds so far: of dedicated sessions as they were held, and of other jobs."""
        held = {n: s["elapsed_time"] for n, s in self.sessions.items() if s["mode"] == "dedicated"}
        others = (job for job in self.jobs.values() if job.request.get("session_id") not in held)
        return sum(held.values()) + sum(job.billed for job in others)

    @property
    def open_sessions(self):
        return [name for name, session in self.sessions.items() if session["accepting_jobs"]]

    def handle(self, method, url, body):
        parts = urlsplit(url)
        route = f"{method} {re.sub('^/experimental(/api/v1)?', '', parts.path)}"

        def answer():
            return self._answer(route, parse_qs(parts.query), body)

        with self._lock:
            if parts.netloc or method == "CONNECT":
                self.strays.append(url)
                return refusal(403)
            for fault in self.faults:
                if fault.times and re.fullmatch(fault.route, route):
                    if not fault.after:
                        fault.times -= 1
                        return fault.act(answer)
                    fault.after -= 1
            return answer()

    def _answer(self, route, query, body):
        match route.replace("/", " ").split():
            case "POST", "identity", "token":
                return 200, {"access_token": _access_token()}
            case "POST", "search", *_:
                instance = {
                    "crn": CRN,
                    "name": "stand-in",
                    "tags": [],
                    "service_plan_unique_id": "plan",
                }
                return 200, {"items": [instance | {"doc": {"extensions": {"any": 1}}}]}
            case "GET", "catalog", *_:
                plan = {"overview_ui": {"en": {"display_name": "premium"}}}
                return 200, plan | {"metadata": {"pricing": {"type": "paid"}}}
            case "GET", "instances", "usage":
                if self.quota is None:
                    return 200, {"usage_limit_reached": False}
                usage = {"usage_limit_seconds": self.quota, "usage_consumed_seconds": self.bill}
                return 200, usage | {"usage_limit_reached": self.bill >= self.quota}
            case "GET", "backends":
                device = {"name": BACKEND, "status": {"name": "online"}}
                return 200, {"devices": [device | {"qubits": 5, "queue_length": 0}]}
            case "GET", "backends", _, "configuration":
                return 200, _calibration("conf")
            case "GET", "backends", _, "properties":
                return 200, self._properties()
            case "GET", "backends", _, "status":
                return 200, {"state": True, "status": "active", "length_queue": 0}
            case "POST", "sessions":
                return self._open_session(json.loads(body))
            case "GET", "sessions", name:
                return 200, self.sessions[name]
            case "PATCH", "sessions", name:
                self.sessions[name].update(json.loads(body))
                return 204, ""
            case "POST", "jobs":
                return self._submit(body)
            case "GET", "jobs":
                tags = set(query.get("tags", ()))
                found = [j.describe() for j in self.jobs.values() if tags <= {*j.request["tags"]}]
                if session := query.get("session_id"):
                    found = [job for job in found if job["session_id"] in session]
                found *= self.lists_jobs
                return 200, {"jobs": found[int(query.get("offset", [0])[0]) :], "count": len(found)}
            case _, "jobs", name, *_ if name not in self.jobs:
                return refusal(404, 1291, "Job not found.")
            case "GET", "jobs", name, "metrics":
                used = {"qpu_charge_time_seconds": self.jobs[name].billed, "status": "completed"}
                return 200, {"usage": used}
            case "GET", "jobs", name:
                job = self.jobs[name]
                if job.status == "Queued" and job.looks > 1 and not self.paused:
                    self._execute(job)
                job.looks += 1
                return 200, job.describe()
            case "GET", "jobs", name, "results":
                job = self.jobs[name]
                if job.status == "Completed" and not job.result:
                    job.result = job.run()
                return 200, job.result
            case "POST", "jobs", name, "cancel":
                if self.jobs[name].status != "Queued":
                    return refusal(409)
                self.jobs[name].status = "Cancelled"
                return 204, ""
        self.strays.append(route)
        return refusal(404)

    def _properties(self):
        properties = _calibration("props")
        for gate in properties["gates"]:
            if sorted(gate["qubits"]) in self.dead_couplers:
                next(p for p in gate["parameters"] if p["name"] == "gate_error")["value"] = 1
        return properties

    def _execute(self, job):
        """Bill a job, and stop it at its own limit or at its session's."""
        needed = JOB_SECONDS + self.slowness * EXECUTION_SECONDS * job.shots
        session = self.sessions.get(job.request.get("session_id"))
        limit = job.request.get("cost", math.inf)
        if session:
            session.setdefault("since", self.clock)
            limit = min(limit, max(0, session["since"] + session["max_ttl"] - self.clock))
        job.billed, job.status = min(needed, limit), "Completed"
        if needed > limit:
            job.status, job.reason = "Failed", (1305, "Job ran too long.")
        self.clock += job.billed + NETWORK_SECONDS
        if session:
            session["elapsed_time"] = min(self.clock - session["since"], session["max_ttl"])

    def _open_session(self, request):
        if self.open_plan and request["mode"] == "dedicated":
            message = "You are not authorized to run a session when using the open plan."
            return refusal(400, 1352, message)
        name = f"session-{len(self.sessions)}"
        session = {"id": name, "backend_name": BACKEND, "mode": request["mode"]}
        session |= {"max_ttl": request.get("max_ttl") or 8 * 3600, "elapsed_time": 0.0}
        self.sessions[name] = session | {"state": "open", "accepting_jobs": True}
        return 200, self.sessions[name]

    def _submit(self, body):
        request = json.loads(body)
        if (session := request.get("session_id")) and session not in self.open_sessions:
            return refusal(400, 1217, "Session has been closed.")
        job = Job(f"job-{len(self.submitted):04d}", request)
        if len(body) > MOST_BYTES or job.shots > MOST_EXECUTIONS:
            return refusal(400, 1520, "The job is too large.")
        if self.clock < (turn := [-math.inf, *self.submitted][-JOBS_PER_MINUTE:][0] + 60):
            self.clock = turn
            return refusal(429)
        self.submitted.append(self.clock)
        self.jobs[job.id] = job
        return 200, {"id": job.id, "backend": BACKEND}


class _Handler(BaseHTTPRequestHandler):
    def _serve(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status, reply = self.server.service.handle(self.command, self.path, body)
        data = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
        try:
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)
        except ConnectionError:  # a test has killed the client
            pass

    do_GET = do_POST = do_PATCH = do_DELETE = do_CONNECT = _serve

    def log_message(self, *arguments):
        pass
