"""A Millrace worker with durable steps, on Python's standard library. Copy it into your project.

    worker = Worker()  # reads MILLRACE_URL and MILLRACE_TOKEN

    @worker.job
    def order(job):
        receipt = job.step("charge", charge, job.input["cents"])
        job.sleep("cool off", "1h")
        return job.step("ship", ship, receipt, job.wait_for("address", timeout="3d"))

    worker.run("python")

A job's function starts from the top each time that it resumes, and saved steps return at once. So
whatever has an effect, or may differ from run to run, belongs in a step. A duration is a number of
seconds, a timedelta, or text such as "90m".
"""

import collections
import datetime
import http.client
import json
import os
import signal
import sys
import threading
import time
import traceback
import urllib.error
import urllib.request

TRIES = 5


class Permanent(Exception):
    """Raise it, in a job or a step, when trying again cannot help."""


class _Outcome(Permanent):
    """Every replay would raise it again, so the job dies unless it is caught."""

    def __init__(self, message, saved):
        super().__init__(message)
        self.step, self.error, self._key = saved["name"], saved["error"], saved["key"]


class StepError(_Outcome):
    """A step has failed for good. `error` has the name, message and stack of its last exception."""


class TimedOut(_Outcome):
    """No signal came before the timeout."""


class Refused(Permanent):
    """The service said no, and would again."""

    def __init__(self, status, text):
        try:
            problem = json.loads(text)
            self.code, text = problem["code"], problem["detail"]
        except (ValueError, KeyError, TypeError):
            self.code = None
        super().__init__(text)
        self.status = status


class _Stop(BaseException):
    """The job is suspended, or no longer ours. `except Exception` does not catch this."""


class Job:
    """What a job's function is given: `id`, `name`, `queue`, `input`, `attempt`, and the methods below."""

    def __init__(self, post, claimed):
        self.id, self.name, self.queue = claimed["id"], claimed["name"], claimed["queue"]
        self.input, self.attempt = claimed["input"], claimed["attempt"]
        self._post, self._claimed = post, claimed
        self._saved = {}
        self._counts = collections.Counter()
        self._in_step = False
        self._last_failure = None
        self._stopped_for = None

    def step(self, name, function, /, *args, **kwargs):
        """Calls the function unless its result is saved, and returns that result as JSON gives it back.

        If it raises, the job waits out a backoff and resumes, until the step's attempts are used up.
        """

        def attempt(count):
            started = time.monotonic()

            def save(**outcome):
                ran_for = round((time.monotonic() - started) * 1000)
                return self._send("steps/save", name=name, count=count, ranFor=ran_for, **outcome)

            self._in_step = True
            try:
                return save(result=_checked(function(*args, **kwargs)))
            except Exception as error:
                return save(**_failure(error))
            finally:
                self._in_step = False

        saved = self._begin("step", name, attempt)
        if saved["state"] == "failed":
            self._raise(StepError(saved["error"]["message"], saved))
        return saved["result"]

    def sleep(self, name, duration):
        """Suspends the job for this long, or until an aware datetime. No worker is held meanwhile."""
        is_moment = isinstance(duration, datetime.datetime)
        end = {"until": duration.isoformat()} if is_moment else {"duration": _duration(duration)}
        self._begin("sleep", name, lambda count: self._send("steps/sleep", name=name, count=count, **end))

    def wait_for(self, name, timeout=None):
        """Returns the value of the next signal of this name, and suspends the job until there is one.

        Given a list of names, it returns the name and the value of whichever comes first.
        """
        is_choice = isinstance(name, (list, tuple))
        wait = {"signal": name, "timeout": _duration(timeout)}
        saved = self._begin(
            "waitFor",
            " | ".join(name) if is_choice else name,
            lambda count: self._send("steps/wait", count=count, **wait),
        )
        if saved["signal"] is None:
            self._raise(TimedOut(f"No signal {name!r} came in time.", saved))
        return (saved["signal"], saved["result"]) if is_choice else saved["result"]

    def progress(self, value):
        self._send("extend", progress=value)

    def _begin(self, kind, name, advance):
        if self._stopped_for:
            raise _Stop(self._stopped_for)
        if self._in_step:
            raise Permanent(f"{name!r} was begun inside a step, which a replay would skip.")
        self._last_failure = None
        count = self._counts[kind, name]
        self._counts[kind, name] += 1
        saved = self._saved.pop((kind, name, count), None)
        if saved is None or saved["state"] == "waiting":
            saved = advance(count)
        if saved["state"] == "waiting":
            self._stop("waiting")
        return saved

    def _raise(self, error):
        self._last_failure = error
        raise error

    def _stop(self, reason):
        self._stopped_for = self._stopped_for or reason
        raise _Stop(self._stopped_for)

    def _call(self, action, **fields):
        # The function may have swallowed the stop, and then what it returns or raises must not count.
        if self._stopped_for:
            raise _Stop(self._stopped_for)
        try:
            return self._post(f"/jobs/{self.id}/{action}", {"lease": self._claimed["lease"], **fields})
        except Refused as error:
            if error.status == 409 or error.code == "workflow_too_large":
                self._stop(str(error))
            if error.status in (400, 413):
                raise
            # Such as an expired token, or a proxy's 404. The job's function must not take it for its own.
            raise ConnectionError(f"The service answered {error.status}: {error}") from None

    def _send(self, action, **fields):
        try:
            return self._call(action, **fields)
        except ConnectionError as error:
            # That is no fault of the job's. It comes back when its lease ends.
            self._stop(str(error))

    def _keep_lease(self, done):
        while not done.wait(self._claimed["leaseFor"] / 3000):
            try:
                self._call("extend")
            except (_Stop, Refused):
                return
            except ConnectionError:
                continue

    def _blame(self, error):
        """The failed steps and waits that the error came of, which a retry of the dead job runs again."""
        chain = []
        while error and error not in chain:
            chain.append(error)
            error = error.__cause__ or error.__context__
        return [each._key for each in [*chain, self._last_failure] if isinstance(each, _Outcome)]

    def _finish(self, function):
        try:
            # An unknown name is retried, since during a deploy another worker may know it.
            if function is None:
                raise LookupError(f"This worker has no job named {self.name!r}.")
            cursor = self._claimed.get("stepsCursor")
            while cursor:
                page = self._send("steps/load", cursor=cursor)
                self._saved.update(((s["kind"], s["name"], s["count"]), s) for s in page["steps"])
                cursor = page["cursor"]
            return self._send("ack", result=_checked(function(self)))["state"]
        except Exception as error:
            return self._send("fail", blame=self._blame(error), **_failure(error))["state"]

    def _run(self, function):
        """Returns what became of the job."""
        done = threading.Event()
        threading.Thread(target=self._keep_lease, args=[done], daemon=True).start()
        try:
            return self._finish(function)
        except _Stop as stop:
            return str(stop)
        finally:
            done.set()


class Worker:
    """Runs jobs one at a time. Start several processes for more."""

    def __init__(self, url=None, token=None):
        self._url = (url or os.environ.get("MILLRACE_URL", "")).rstrip("/")
        self._token = (token or os.environ.get("MILLRACE_TOKEN", "")).strip()
        self._functions = {}

    def job(self, function, name=None):
        """A decorator for the job that has the function's name. For another, use `@worker.job("name")`."""
        if isinstance(function, str):
            return lambda decorated: self.job(decorated, function)
        self._functions[name or function.__name__] = function
        return function

    def run(self, *queues):
        """Runs jobs from up to 10 queues. Ctrl-C or SIGTERM lets the running job finish first."""
        if not (self._url.startswith(("http://", "https://")) and self._token):
            sys.exit("Set MILLRACE_URL, with its http:// or https://, and MILLRACE_TOKEN.")
        job, is_stopping = None, False

        def stop(*_):
            nonlocal is_stopping
            if job is None or is_stopping:
                sys.exit()
            is_stopping = True

        signal.signal(signal.SIGINT, stop)
        signal.signal(signal.SIGTERM, stop)
        print(f"Waiting for jobs on {', '.join(map(repr, queues))}.", flush=True)
        while not is_stopping:
            try:
                for claimed in self._post("/jobs/claim", {"queues": queues, "wait": "20s"})["jobs"]:
                    job = Job(self._post, claimed)
                    outcome = job._run(self._functions.get(job.name))
                    print(f"{job.name!r}, attempt {job.attempt}: {outcome}", flush=True)
            except Refused as error:
                if job is None:
                    sys.exit(str(error))
                print(f"Job {job.id} could not be settled: {error}", file=sys.stderr)
            except ConnectionError as error:
                print(error, file=sys.stderr)
            job = None

    def _post(self, path, body):
        """Repeats a call through passing faults, which is safe for every call about a job."""
        request = urllib.request.Request(
            self._url + path,
            json.dumps(body, allow_nan=False).encode(),
            {
                "Authorization": "Bearer " + self._token,
                "Content-Type": "application/json",
                "User-Agent": "millrace-python-example",
            },
        )
        for attempt in range(1, TRIES + 1):
            pause = 2**attempt / 4
            try:
                with urllib.request.urlopen(request, timeout=60) as response:
                    return json.load(response)
            except urllib.error.HTTPError as error:
                said = error.read().decode(errors="replace")
                if error.code < 500 and error.code != 429:
                    raise Refused(error.code, said) from None
                asked = error.headers.get("Retry-After", "")
                fault, pause = said, int(asked) if asked.isdigit() else pause
            except (OSError, http.client.HTTPException, ValueError) as error:
                fault = error
            print(f"The service is unavailable: {fault!r}", file=sys.stderr)
            time.sleep(pause)
        raise ConnectionError(f"No answer to {path}.")


def _checked(result):
    """The work is done, and doing it again would give the same unstorable result."""
    try:
        json.dumps(result, allow_nan=False)
    except (TypeError, ValueError) as error:
        raise Permanent(f"The result cannot be stored as JSON: {error}") from None
    return result


def _failure(error):
    stack = traceback.format_exc()[-10_000:]
    described = {"name": type(error).__name__, "message": str(error)[:10_000], "stack": stack}
    return {"error": described, "permanent": isinstance(error, Permanent)}


def _duration(value):
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    return round(value * 1000) if isinstance(value, (int, float)) else value
