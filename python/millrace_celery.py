"""A Celery result backend for a Millrace service. It needs only Celery and the standard library.

    app.conf.result_backend = "millrace_celery:Backend"

It calls the broker's own endpoint, with the broker's credentials. In a worker it also tells the
service which tasks the worker holds, and when each starts and ends.
"""

import functools
import hashlib
import hmac
import http.client
import json
import logging
import os
import random
import sys
import threading
import time
import traceback as tracebacks
import urllib.error
import urllib.parse
import urllib.request

from celery import exceptions, signals, states
from celery.backends.base import BaseBackend
from celery.worker import state as worker_state
from kombu import serialization

__all__ = ["Backend", "JobError", "ServiceError"]

logger = logging.getLogger(__name__)

# The header by which the service names one delivery of a job. Celery copies it into a retry.
RECEIPT = "millrace_receipt"
LONGEST_POLL = 20
# The service keeps only the start of a longer one, and Python's best lines come last.
LONGEST_TRACEBACK = 2700
LONGEST_EXCEPTION = 3000
# A queue that is not marked for Celery refuses a message with this attribute.
AWAITED = {"millrace.celery": {"DataType": "String", "StringValue": "awaited"}}

_sending = threading.local()


class JobError(Exception):
    """The error of a job that did not fail in Python, with its `name` and any `code`."""

    def __init__(self, message, name="Error", code=None):
        super().__init__(message)
        self.name = name
        self.code = code


class ServiceError(exceptions.BackendError):
    """The service refused a call, or could not be reached."""


class Service:
    """Makes signed calls to the SQS endpoint. Each is safe to repeat."""

    def __init__(self, url, is_secure):
        parts = urllib.parse.urlsplit(url or "")
        if parts.scheme not in ("sqs", "http", "https") or not parts.hostname:
            raise exceptions.ImproperlyConfigured(
                "The Millrace backend needs a broker_url such as sqs://name:token@host, or a "
                "result_backend such as millrace_celery:Backend+https://name:token@host."
            )
        scheme = ("https" if is_secure else "http") if parts.scheme == "sqs" else parts.scheme
        self.host = parts.netloc.rpartition("@")[2]
        self.path = parts.path if parts.scheme != "sqs" and parts.path else "/"
        self.url = f"{scheme}://{self.host}{self.path}"
        self.key = urllib.parse.unquote(parts.username or "") or os.getenv("AWS_ACCESS_KEY_ID", "")
        self.secret = urllib.parse.unquote(parts.password or "") or os.getenv(
            "AWS_SECRET_ACCESS_KEY", ""
        )

    def call(self, action, body, patience):
        """Repeats the call after a fault that may pass, for `patience` seconds."""
        data = json.dumps(body).encode()
        give_up_at = time.monotonic() + patience
        pause = 0.1
        while True:
            request = urllib.request.Request(self.url, data, self._headers(action, data))
            try:
                with urllib.request.urlopen(request, timeout=body.get("wait", 0) + 35) as reply:
                    return json.load(reply)
            except urllib.error.HTTPError as error:
                kind, problem = _read_refusal(error)
                if error.code < 500 and error.code != 429 and not kind.endswith("Throttled"):
                    raise ServiceError(f"{self.url} refused {action}: {problem}") from None
            except (OSError, http.client.HTTPException, ValueError) as error:
                problem = error
            left = give_up_at - time.monotonic()
            if left <= 0:
                raise ServiceError(f"{self.url} did not answer {action}: {problem}")
            time.sleep(min(pause * random.uniform(0.5, 1), left))
            pause = min(pause * 2, 5)

    def _headers(self, action, data):
        """Signature V4, so that the token itself is never sent."""
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        signed = {
            "content-type": "application/x-amz-json-1.0",
            "host": self.host,
            "x-amz-date": now,
            "x-amz-target": f"AmazonSQS.{action}",
        }
        names = ";".join(signed)
        lines = "".join(f"{name}:{value}\n" for name, value in signed.items())
        path = urllib.parse.quote(self.path)
        canonical = "\n".join(["POST", path, "", lines, names, hashlib.sha256(data).hexdigest()])
        scope = f"{now[:8]}/us-east-1/sqs/aws4_request"
        digest = hashlib.sha256(canonical.encode()).hexdigest()
        key = f"AWS4{self.secret}".encode()
        for part in [*scope.split("/"), f"AWS4-HMAC-SHA256\n{now}\n{scope}\n{digest}"]:
            key = hmac.digest(key, part.encode(), "sha256")
        authorization = (
            f"AWS4-HMAC-SHA256 Credential={self.key}/{scope}, "
            f"SignedHeaders={names}, Signature={key.hex()}"
        )
        return {**signed, "authorization": authorization, "user-agent": "millrace-celery"}


def _read_refusal(error):
    try:
        with error:
            body = json.load(error)
        return body["__type"], body["message"]
    except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError):
        return "", f"HTTP {error.code}"


class Backend(BaseBackend):
    """Keeps each task's state and result in its Millrace job."""

    def __init__(self, app, url=None, **options):
        super().__init__(app, url=url, **{**options, "serializer": "json", "accept": ["json"]})
        self._patience = app.conf.result_backend_transport_options.get("retry_for", 300)

    @functools.cached_property
    def _service(self):
        """Made when first needed, since an app that runs its tasks eagerly has no broker."""
        conf = self.app.conf
        is_secure = conf.broker_transport_options.get("is_secure")
        return Service(self.url or conf.broker_write_url, is_secure)

    def as_uri(self, include_password=False):
        return self._service.url

    # Reading

    def on_task_call(self, producer, task_id):
        """Comes just before Celery publishes a task whose result is not ignored."""
        _sending.awaited = task_id
        return {}

    def _get_task_meta_for(self, task_id):
        return self._read(task_id, wait=0, patience=min(self._patience, 10))[0]

    def wait_for(self, task_id, timeout=None, interval=0.5, no_ack=True, on_interval=None):
        self._ensure_not_eager()
        began = time.monotonic()

        def left():
            return max(began + timeout - time.monotonic(), 0) if timeout else float("inf")

        while True:
            meta, has_waited = self._read(
                task_id, wait=min(left(), LONGEST_POLL), patience=min(left(), self._patience)
            )
            if meta["status"] in states.READY_STATES:
                return meta
            if on_interval:
                on_interval()
            if left() == 0:
                raise exceptions.TimeoutError("The operation timed out.")
            if not has_waited:
                # The task has no job to watch yet. The longer that lasts, the less often we look.
                time.sleep(min(0.1 + (time.monotonic() - began) / 5, 5, left()))

    def _read(self, task_id, wait, patience):
        reply = self._service.call("CeleryResult", {"id": task_id, "wait": wait}, patience)
        error = reply.get("error")
        meta = {
            "task_id": task_id,
            "status": reply["state"],
            "result": self._rebuild(error) if error else self.decode(reply.get("result")),
            "traceback": error and error.get("stack"),
            "date_done": reply.get("finishedAt"),
            "children": [],
        }
        return meta, reply.get("hasWaited")

    def _rebuild(self, error):
        if "exception" in error:
            return self.exception_to_python(self.decode(error["exception"]))
        if error.get("code") in ("cancelled", "expired"):
            return exceptions.TaskRevokedError(error["message"])
        return JobError(error["message"], error["name"], error.get("code"))

    def _forget(self, task_id):
        """A result goes with its job, once the job's keepFor has passed."""

    def ensure_chords_allowed(self):
        raise NotImplementedError("The Millrace backend has no chords. Use a Millrace flow.")

    def _save_group(self, group_id, result):
        raise NotImplementedError("The Millrace backend cannot save a group. Keep its tasks' ids.")

    # Writing. A job must end whether or not its result is wanted, so `store_result` is overruled.

    def mark_as_done(self, task_id, result, request=None, store_result=True, state=states.SUCCESS):
        self.store_result(task_id, result if store_result else None, state, request=request)

    def mark_as_failure(
        self, task_id, exc, traceback=None, request=None, store_result=True, *args, **options
    ):
        task = self._task_of(request)
        is_redelivered = task and task.acks_late and not task.acks_on_failure_or_timeout
        # For an unknown task, the request has no receipt. `_on_refused` reports it.
        is_unknown = isinstance(exc, exceptions.NotRegistered) and not _receipt_of(request)
        if not is_redelivered and not is_unknown:
            self.store_result(task_id, exc, states.FAILURE, traceback, request)
        # The service itself fails the rest of a chain.
        super().mark_as_failure(task_id, exc, traceback, request, False, *args, **options)

    def mark_as_revoked(self, task_id, reason="", request=None, store_result=True, **options):
        super().mark_as_revoked(task_id, reason, request, True, **options)

    def mark_as_retry(self, task_id, exc, *args, **options):
        """The retry's own message has told the service."""

    def store_result(self, task_id, result, state, traceback=None, request=None, **_):
        task = self.app.current_task
        request = request or (task and task.request)
        if request is None or getattr(request, "id", None) != task_id:
            raise ServiceError(f"Only the worker that has task {task_id} can set its state.")
        receipt = _receipt_of(request)
        if state in states.PROPAGATE_STATES and isinstance(result, dict) and "exc_type" in result:
            result = self.exception_to_python(result)  # As `update_state` takes a failure.
        if not receipt:
            if task_id and not request.is_eager:
                logger.error("Task %s has no result: its queue is not marked for Celery.", task_id)
        elif isinstance(result, BaseException) and state in states.PROPAGATE_STATES:
            self.report(receipt, state, error=self.describe(result, traceback))
        else:
            acks_late = bool(getattr(self._task_of(request), "acks_late", False))
            value = self.encode(self.encode_result(result, state))
            self.report(receipt, state, result=value, acksLate=acks_late)
        return result

    def _task_of(self, request):
        return self.app.tasks.get(getattr(request, "task", None))

    def report(self, receipt, state, **fields):
        body = {"receipt": receipt, "state": state, **fields}
        is_held = self._service.call("CeleryReport", body, self._patience)["isHeld"]
        if not is_held and state == states.SUCCESS:
            job = receipt.split()[0]
            logger.warning("Job %s had already ended, or gone to another worker.", job)

    def renew(self, receipts):
        self._service.call("CeleryRenew", {"receipts": receipts}, patience=0)

    def describe(self, exc, traceback=None):
        error = {"name": type(exc).__name__, "message": str(exc)[:2000]}
        if traceback:
            error["stack"] = str(traceback)[-LONGEST_TRACEBACK:]
        record = self.prepare_exception(exc)
        arguments = record["exc_message"]
        # An exception with long arguments keeps its class, and the start of each.
        for room in (None, 2000, 500, 100):
            record["exc_message"] = [_shorten(each, room) for each in arguments]
            exception = serialization.dumps(record, "json")[2]
            if len(exception) <= LONGEST_EXCEPTION:
                return {**error, "exception": exception}
        return error


def _shorten(value, room):
    return f"{str(value)[:room]}..." if room and len(str(value)) > room else value


def _receipt_of(request):
    return getattr(request, RECEIPT, None)


class Renewer:
    """Keeps a worker's messages from being delivered again, for as long as it has their tasks."""

    def __init__(self):
        self._lock = threading.Lock()
        self._thread = None

    def start(self, backend):
        with self._lock:
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, args=[backend], daemon=True)
                self._thread.start()

    def _run(self, backend):
        renewed_at = time.monotonic()
        while True:
            time.sleep(0.25)
            try:
                requests = {*worker_state.reserved_requests, *worker_state.active_requests}
                receipts = [r for each in requests if (r := each.request_dict.get(RECEIPT))]
                now = time.monotonic()
                # A receipt ends in the length of its lease, in milliseconds.
                lease = min((int(each.split()[-1]) / 1000 for each in receipts), default=0)
                if now - renewed_at < lease / 3:
                    continue
                for first in range(0, len(receipts), 100):
                    backend.renew(receipts[first : first + 100])
                renewed_at = now
            except RuntimeError:
                continue  # The worker changed a set as we read it.
            except Exception as error:
                logger.warning("Millrace could not renew this worker's tasks: %s", error)
                time.sleep(1)


_renewer = Renewer()


def _report(app, receipt, state, **fields):
    if receipt and isinstance(app.backend, Backend):
        app.backend.report(receipt, state, **fields)


@signals.task_received.connect
def _on_received(request, **_):
    """Comes before the worker deletes the message, and so tells the service to await a result."""
    receipt = request.request_dict.get(RECEIPT)
    if receipt and isinstance(request.app.backend, Backend):
        _renewer.start(request.app.backend)
        request.app.backend.report(receipt, states.RECEIVED)


@signals.task_prerun.connect
def _on_start(task, **_):
    _report(task.app, _receipt_of(task.request), states.STARTED, acksLate=bool(task.acks_late))


@signals.task_postrun.connect
def _on_end(task, state, retval, **_):
    """Reports the endings of which Celery tells a backend nothing."""
    is_requeued = state == states.REJECTED and task.acks_late and retval.requeue
    if state in (states.IGNORED, states.REJECTED, states.RETRY) and not is_requeued:
        error = {"name": type(retval).__name__, "message": str(retval)[:2000]}
        ending = states.FAILURE if state == states.REJECTED else states.IGNORED
        _report(task.app, _receipt_of(task.request), ending, error=error)


@signals.task_unknown.connect
@signals.task_rejected.connect
def _on_refused(sender, message, exc, name=None, **_):
    backend = sender.app.backend
    if exc and isinstance(backend, Backend):
        error = backend.describe(exceptions.NotRegistered(name) if name else exc)
        if name:
            error["message"] = f"The Celery worker has no task {name!r}."
        _report(sender.app, (message.headers or {}).get(RECEIPT), states.FAILURE, error=error)


@signals.before_task_publish.connect
def _on_publish(headers, properties, **_):
    if vars(_sending).pop("awaited", None) == headers.get("id", ""):
        properties["message_attributes"] = {**properties.get("message_attributes", {}), **AWAITED}
    # A retry is sent before Celery says why, so it takes along the exception being handled.
    exc = sys.exc_info()[1]
    if exc and RECEIPT in headers:
        headers["millrace_error"] = {
            "name": type(exc).__name__,
            "message": str(exc)[:2000],
            "stack": tracebacks.format_exc()[-LONGEST_TRACEBACK:],
        }
