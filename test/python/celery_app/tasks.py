"""An ordinary Celery app. Run as a program, it evaluates each line of its input and prints JSON."""

import datetime
import decimal
import json
import os
import signal
import sys
import time
import uuid

from celery import Celery, chain, chord, group
from celery.exceptions import Ignore

app = Celery("tasks", broker=os.environ["BROKER"], backend=os.environ.get("BACKEND"))
app.conf.broker_transport_options = {"region": "us-east-1", "wait_time_seconds": 1}
s = app.signature


@app.task(name="py.add")
def add(a, b):
    return a + b


@app.task(name="py.echo")
def echo(value):
    return value


class Declined(Exception):
    pass


@app.task(name="py.fail")
def fail(*_, reason="no funds"):
    raise Declined(reason, 402)


@app.task(name="py.give_up", bind=True)
def give_up(self):
    self.update_state(state="FAILURE", meta=self.backend.prepare_exception(KeyError("k")))
    raise Ignore()


@app.task(name="py.flaky", bind=True, autoretry_for=[ConnectionError], default_retry_delay=0.1)
def flaky(self):
    if self.request.retries < 2:
        raise ConnectionError("not yet")
    return self.request.retries


@app.task(name="py.count", bind=True)
def count(self, n):
    if n < 2:
        raise self.retry(args=[n + 1], countdown=0)
    return n


@app.task(name="py.quiet", ignore_result=True)
def quiet():
    return "kept"


@app.task(name="py.late", acks_late=True)
def late():
    return "late"


@app.task(name="py.ignore")
def ignore():
    raise Ignore()


@app.task(name="py.replace", bind=True)
def replace(self):
    return self.replace(s("ts.add", [1, 2]) | add.s(4))


@app.task(name="py.slow", bind=True)
def slow(self, seconds):
    self.update_state(state="PROGRESS", meta={"done": 1})
    time.sleep(seconds)
    return "slept"


@app.task(name="py.crash")
def crash():
    os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    for line in sys.stdin:
        try:
            answer = {"value": eval(line)}
        except Exception as error:
            answer = {"raised": type(error).__name__, "message": str(error), "args": error.args}
        print(json.dumps(answer, default=repr), flush=True)
