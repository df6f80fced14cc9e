"""A W&B server on loopback, which answers the real client and keeps what it is sent.

Its answers are those that the client needs, and were not compared with the service's. A sweep is always a grid.
"""

import gzip
import itertools
import json
import re
import threading
from collections import defaultdict
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import yaml

ENTITY = "team"
VIEWER = {
    "id": "user",
    "entity": ENTITY,
    "username": ENTITY,
    "name": ENTITY,
    "email": "user@localhost",
    "flags": "{}",
    "admin": False,
    "deletedAt": None,
    "teams": {"edges": []},
    "apiKeys": {"edges": []},
}
# The answers that never change, by the name of the GraphQL operation.
CONSTANT = {
    "RunStoppedStatus": {"project": {"run": {"stopped": False}}},
    "ArtifactType": {"project": {"artifact": None}},
    "OrganizationCoreWeaveOrganizationID": {"entity": {"organization": None}},
}


@dataclass
class Run:
    fields: dict = field(default_factory=dict)  # such as its project, displayName, groupName and sweep
    config: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    summary: dict = field(default_factory=dict)
    exit_code: int | None = None


@dataclass
class Artifact:
    type: str
    committed: bool = False


@dataclass
class Sweep:
    config: str  # as YAML
    waiting: list  # the parameters of each run that no agent has been given


def connection(nodes):
    return {"edges": [{"node": node} for node in nodes]}


def project_of(variables):
    name = variables.get("project") or variables.get("projectName")
    return {"id": "project", "name": name, "entity": {"id": "entity", "name": ENTITY}}


class Service:
    """What has been received, and the answer to each request."""

    def __init__(self, url):
        self.url = url
        self.runs = defaultdict(Run)  # by id, as are the next two
        self.sweeps = {}
        self.artifacts = {}
        self.uploads = {}  # the content, by the run's or the artifact's id and the file's name
        self.views = []
        self.unknown = []  # the requests that there was no answer to

    def answer(self, method, path, body):
        if method == "PUT" and path.startswith("/upload/"):
            self.uploads[path.removeprefix("/upload/")] = body
        elif path.endswith("/file_stream"):
            self._stream(self.runs[path.split("/")[-2]], json.loads(body))
        elif path == "/graphql":
            request = json.loads(body)
            return {"data": self._graphql(request["query"], request.get("variables") or {})}
        else:
            self.unknown.append(f"{method} {path}")
        return {}

    def _stream(self, run, sent):
        rows = {name: file["content"] for name, file in sent.get("files", {}).items()}
        run.history += map(json.loads, rows.get("wandb-history.jsonl", []))
        for summary in rows.get("wandb-summary.json", []):
            run.summary = json.loads(summary)
        if sent.get("complete"):
            run.exit_code = sent["exitcode"]

    def _graphql(self, query, variables):
        operation = re.search(r"(?:query|mutation)\s*(\w*)", query)[1]
        handlers = {
            "UpsertBucket": self._upsert_run,
            "CreateRunFiles": self._create_run_files,
            "UpsertSweep": self._upsert_sweep,
            "CreateAgent": lambda variables: {"createAgent": {"agent": {"id": variables["sweep"]}}},
            "Heartbeat": self._heartbeat,
            "CreateArtifact": self._create_artifact,
            "CreateArtifactManifest": lambda _: {"createArtifactManifest": self._manifest()},
            "UpdateArtifactManifest": lambda _: {"updateArtifactManifest": self._manifest()},
            "CreateArtifactFiles": self._create_artifact_files,
            "CommitArtifact": self._commit_artifact,
            "UpsertView2": self._upsert_view,
        }
        if operation in handlers:
            return handlers[operation](variables.get("input", variables))
        if operation in CONSTANT:
            return CONSTANT[operation]
        if "sweep(" in query:
            return self._sweep(variables.get("sweep") or variables["name"])
        if "viewer" in query or "serverInfo" in query:
            return {"viewer": VIEWER, "serverInfo": {"features": [], "cliVersionInfo": {"max_cli_version": "0.31.0"}}}
        self.unknown.append(query)
        return {}

    def _upload_url(self, owner, name):
        return f"{self.url}/upload/{owner}/{name}"

    def _upsert_run(self, variables):
        name = variables.get("name") or variables["id"]
        run = self.runs[name]
        run.fields |= {key: value for key, value in variables.items() if value is not None}
        config = run.fields.get("config", "{}")
        run.config = {key: entry["value"] for key, entry in json.loads(config).items()}
        bucket = {
            "id": name,
            "name": name,
            "displayName": run.fields.get("displayName"),
            "sweepName": run.fields.get("sweep"),
            "config": config,
            "project": project_of(run.fields),
            "historyLineCount": 0,
        }
        return {"upsertBucket": {"bucket": bucket, "inserted": True, "serverSettings": {"serverMessages": []}}}

    def _create_run_files(self, variables):
        files = [{"name": name, "uploadUrl": self._upload_url(variables["run"], name)} for name in variables["files"]]
        return {"createRunFiles": {"runID": variables["run"], "uploadHeaders": [], "files": files}}

    def _upsert_sweep(self, variables):
        """A range gives its two ends. The last values come first, as the first ones tend to be the defaults."""
        parameters = yaml.safe_load(variables["config"])["parameters"]
        choices = [spec.get("values") or [spec["min"], spec["max"]] for spec in parameters.values()]
        grid = [dict(zip(parameters, values, strict=True)) for values in itertools.product(*choices)]
        name = f"sweep{len(self.sweeps)}"
        self.sweeps[name] = Sweep(variables["config"], grid[::-1])
        sweep = {"name": name, "project": project_of(variables)}
        return {"upsertSweep": {"sweep": sweep, "configValidationWarnings": []}}

    def _sweep(self, name):
        config = self.sweeps[name].config
        sweep = {"id": name, "name": name, "state": "RUNNING", "config": config, "runs": connection([])}
        return {"project": {"sweep": sweep}}

    def _heartbeat(self, variables):
        """An agent has the id of its sweep. If it is idle, it is given the next run."""
        name = variables["id"]
        waiting = self.sweeps[name].waiting
        if json.loads(variables["runState"]):
            commands = []
        elif waiting:
            arguments = {key: {"value": value} for key, value in waiting.pop(0).items()}
            commands = [{"type": "run", "run_id": f"{name}run{len(waiting)}", "program": "", "args": arguments}]
        else:
            commands = [{"type": "exit"}]
        return {"agentHeartbeat": {"agent": {"id": name}, "commands": json.dumps(commands)}}

    def _create_artifact(self, variables):
        name = variables["artifactCollectionName"]
        self.artifacts[name] = Artifact(variables["artifactTypeName"])
        artifact = {"id": name, "state": "PENDING", "artifactSequence": {"latestArtifact": None}}
        return {"createArtifact": {"artifact": artifact}}

    def _manifest(self):
        file = {"id": "file", "uploadUrl": self._upload_url("manifests", "latest"), "uploadHeaders": []}
        return {"artifactManifest": {"id": "manifest", "file": file}}

    def _create_artifact_files(self, variables):
        files = [
            {
                "uploadUrl": self._upload_url(file["artifactID"], file["name"]),
                "uploadHeaders": [],
                "artifact": {"id": file["artifactID"]},
            }
            for file in variables["artifactFiles"]
        ]
        return {"createArtifactFiles": {"files": connection(files)}}

    def _commit_artifact(self, variables):
        self.artifacts[variables["artifactID"]].committed = True
        return {"commitArtifact": {"artifact": {"id": variables["artifactID"], "digest": "digest"}}}

    def _upsert_view(self, variables):
        self.views.append(variables)
        return {"upsertView": {"view": {"id": "view", "name": variables["name"]}, "inserted": True}}


class Handler(BaseHTTPRequestHandler):
    def respond(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        with self.server.lock:
            answer = json.dumps(self.server.service.answer(self.command, self.path, body)).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_GET = do_POST = do_PUT = respond

    def log_message(self, *_):
        """Requests are not printed."""


class Server(ThreadingHTTPServer):
    """It serves on a free port inside a `with`, which gives its `Service`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.service = Service(f"http://127.0.0.1:{self.server_port}")
        self.lock = threading.Lock()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self.service

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
