"""Two plain jobs and a workflow, run by the module beside this file.

    MILLRACE_URL=http://127.0.0.1:8787 MILLRACE_TOKEN=... python3 worker.py
"""

import os
import sys
import time
import uuid

# Python adds this itself, except under -I or -P.
sys.path.insert(0, os.path.dirname(os.path.abspath(__file__)))

from millrace_worker import Permanent, TimedOut, Worker

worker = Worker()


@worker.job
def average(job):
    if not isinstance(job.input, list) or not job.input:
        raise Permanent("The input must be a list of numbers.")
    return sum(job.input) / len(job.input)


@worker.job
def countdown(job):
    for left in range(job.input, 0, -1):
        job.progress({"left": left})
        time.sleep(1)
    return "lift-off"


@worker.job
def expense(job):
    ticket = job.step("open ticket", lambda: uuid.uuid4().hex[:8])
    job.sleep("cool off", "1s")
    try:
        approver = job.wait_for("approved", timeout="3d")
    except TimedOut:
        return f"Nobody approved ticket {ticket}."
    return job.step("pay", lambda: f"Paid {job.input} on ticket {ticket}, approved by {approver}.")


if __name__ == "__main__":
    worker.run(*os.environ.get("MILLRACE_QUEUE", "python").split(","))
