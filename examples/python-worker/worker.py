"""A Millrace worker that needs only Python's standard library.

    MILLRACE_URL=http://127.0.0.1:8787 MILLRACE_TOKEN=... python3 worker.py

It runs the jobs of one queue, one at a time. Start several for more. Ctrl-C or SIGTERM lets the
running job finish first.
"""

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

QUEUE = os.environ.get("MILLRACE_QUEUE", "python")
TRIES = 5


class Permanent(Exception):
    """Raise it when trying again cannot help."""


class Refused(Exception):
    """The service said no, and would again."""

    def __init__(self, status, detail):
        super().__init__(detail)
        self.status = status


def average(job, report):
    numbers = job["input"]
    if not isinstance(numbers, list) or not numbers:
        raise Permanent("The input must be a list of numbers.")
    return sum(numbers) / len(numbers)


def countdown(job, report):
    for left in range(job["input"], 0, -1):
        report({"left": left})
        time.sleep(1)
    return "lift-off"


HANDLERS = {"average": average, "countdown": countdown}


def post(path, body):
    """Repeats a call through passing faults, which is safe for extend, ack and fail."""
    request = urllib.request.Request(
        os.environ["MILLRACE_URL"].rstrip("/") + path,
        json.dumps(body, allow_nan=False).encode(),
        {
            "Authorization": "Bearer " + os.environ["MILLRACE_TOKEN"].strip(),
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
        except (OSError, http.client.HTTPException) as error:
            fault = error
        print(f"The service is unavailable: {fault!r}", file=sys.stderr)
        time.sleep(pause)
    raise ConnectionError(f"No answer to {path}.")


def run(job):
    def send(action, **fields):
        return post(f"/jobs/{job['id']}/{action}", {"lease": job["lease"], **fields})

    def keep_lease():
        while not done.wait(job["leaseFor"] / 3000):
            try:
                send("extend")
            except Refused:
                return
            except ConnectionError:
                continue

    done = threading.Event()
    threading.Thread(target=keep_lease, daemon=True).start()
    try:
        # An unknown name is retried, since during a deploy another worker may know it.
        if job["name"] not in HANDLERS:
            raise LookupError(f"This worker has no job named {job['name']!r}.")
        result = HANDLERS[job["name"]](job, lambda progress: send("extend", progress=progress))
        return send("ack", result=result)["state"]
    except Exception as error:
        if isinstance(error, Refused) and error.status == 409:
            raise
        failure = {"name": type(error).__name__, "message": str(error), "stack": traceback.format_exc()}
        return send("fail", error=failure, permanent=isinstance(error, (Permanent, Refused)))["state"]
    finally:
        done.set()


def main():
    url = os.environ.get("MILLRACE_URL", "")
    if not (url.startswith(("http://", "https://")) and os.environ.get("MILLRACE_TOKEN")):
        sys.exit("Set MILLRACE_URL, with its http:// or https://, and MILLRACE_TOKEN.")
    job, is_stopping = None, False

    def stop(*_):
        nonlocal is_stopping
        if job is None or is_stopping:
            sys.exit()
        is_stopping = True

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    print(f"Waiting for jobs on queue {QUEUE!r}.", flush=True)
    while not is_stopping:
        try:
            for job in post(f"/queues/{QUEUE}/claim", {"wait": "20s"})["jobs"]:
                print(f"{job['name']!r}, attempt {job['attempt']}: {run(job)}", flush=True)
        except Refused as error:
            if job is None:
                sys.exit(str(error))
            print(f"Job {job['id']} is no longer ours: {error}", file=sys.stderr)
        except ConnectionError as error:
            print(error, file=sys.stderr)
        job = None


if __name__ == "__main__":
    main()
