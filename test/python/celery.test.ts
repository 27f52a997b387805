// Stock Celery clients and workers, against the SQS endpoint on Node and in workerd.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { serve } from "@hono/node-server";
import { createMillrace } from "millrace";
import { createClient } from "millrace/client";
import { work } from "millrace/node";
import { sqlite } from "millrace/sqlite";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { appFor, config } from "../fixtures/celery-service.ts";
import { eventually, root } from "../support/child.ts";
import { startWorkerd } from "../support/workerd.ts";
import { failure, recordingLogger } from "../support/world.ts";

const HOSTS = {
  async Node() {
    const mill = createMillrace({ ...config, store: sqlite(":memory:"), log: recordingLogger() });
    const app = appFor(() => mill);
    /** How many replies to each action are still to be lost. */
    const losses = {};
    const fetch = async (request, env) => {
      const response = await app.fetch(request, env);
      const action = request.headers.get("X-Amz-Target")?.split(".")[1];
      if (losses[action]-- > 0) env.incoming.socket.destroy();
      return response;
    };
    const server = serve({ fetch, port: 0, hostname: "127.0.0.1", overrideGlobalObjects: false });
    await once(server, "listening");
    const { port } = server.address();
    const working = work(mill, { signals: false });
    const stop = () => {
      server.close();
      server.closeAllConnections();
    };
    return {
      origin: `http://127.0.0.1:${port}`,
      losses,
      stop,
      restart: () => once(server.listen(port, "127.0.0.1"), "listening"),
      close: () => Promise.all([stop(), mill.close(), working]),
    };
  },
  workerd: () => startWorkerd("celery-worker"),
};

function startPython(args, origin, credentials, backend = "millrace_celery:Backend") {
  const child = spawn(process.env.MILLRACE_PYTHON, args, {
    cwd: join(root, "test/python/celery_app"),
    detached: true,
    env: {
      ...process.env,
      PYTHONPATH: join(root, "python"),
      PYTHONDONTWRITEBYTECODE: "1",
      C_FORCE_ROOT: "true",
      BROKER: `sqs://${credentials}@${new URL(origin).host}`,
      BACKEND: backend,
    },
  });
  const exited = once(child, "close");
  const handle = {
    child,
    log: "",
    async kill() {
      if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGKILL");
      await exited;
    },
  };
  child.stderr.on("data", (chunk) => {
    handle.log += chunk;
  });
  return handle;
}

function startWorker(origin, flags, backend) {
  const args = ["-m", "celery", "-A", "tasks", "worker", "-l", "info", ...flags];
  const worker = startPython(args, origin, "worker:worker-secret", backend);
  worker.child.stdout.resume();
  return worker;
}

describe.each(Object.keys(HOSTS))("on %s", (host) => {
  let [service, client, worker, web, answers] = [];
  beforeAll(async () => {
    service = await HOSTS[host]();
    client = createClient({ url: service.origin, token: "owner" });
    worker = startWorker(service.origin, ["-c", "2", "-E"]);
    web = startPython(["tasks.py"], service.origin, "web:web%2F%2Bsecret");
    answers = createInterface(web.child.stdout)[Symbol.asyncIterator]();
    await eventually(() => expect(worker.log).toContain("ready."));
  });
  afterAll(async () => {
    await Promise.all([worker.kill(), web.kill()]);
    await service.close();
  });

  /** What a Python expression gives or raises. */
  async function python(expression) {
    web.child.stdin.write(`${expression}\n`);
    const { value } = await answers.next();
    return JSON.parse(value ?? expect.fail(web.log));
  }
  const get = (sent) => python(`${sent}.get(timeout=40)`);
  const enqueue = async (name, input, queue = "celery") =>
    (await client.enqueue(name, input, { queue })).id;
  const result = (id) => client.result(id, { timeout: "40s" });
  const jobOf = async (taskId) => (await client.list({ tag: `celery:${taskId}` })).jobs[0];
  const ownWorker = (flags, backend) => {
    const own = startWorker(service.origin, flags, backend);
    onTestFinished(own.kill);
    return own;
  };

  describe("Python to TypeScript", () => {
    test("a result, with kombu's types", async () => {
      expect(await get('s("ts.add").delay(2, 3)')).toEqual({ value: 5 });
      const kwargs =
        'at=datetime.datetime(2030, 1, 2), id=uuid.UUID(int=1), d=decimal.Decimal("1.10"), b=b"hi", n=2**64';
      expect((await get(`s("ts.echo").delay(${kwargs})`)).value).toEqual({
        at: "2030-01-02T00:00:00Z",
        id: "00000000-0000-0000-0000-000000000001",
        d: "1.10",
        b: "aGk=",
        n: "18446744073709551616",
      });
    });

    test("a failure, a retry, a countdown and an expiry", async () => {
      expect(await get('s("ts.fail").delay()')).toMatchObject({
        raised: "JobError",
        message: "No such customer.",
      });
      expect(await get('s("ts.flaky").delay()')).toEqual({ value: 3 });
      const { value: id } = await python('s("ts.echo").apply_async([1], countdown=86400).id');
      expect((await jobOf(id)).state).toBe("scheduled");
      expect(await python(`app.AsyncResult("${id}").get(timeout=0.1)`)).toMatchObject({
        raised: "TimeoutError",
      });
      expect(await get('s("ts.echo").apply_async([1], expires=-1)')).toMatchObject({
        raised: "TaskRevokedError",
      });
      expect(await python('app.AsyncResult("never-sent").state')).toEqual({ value: "PENDING" });
    });

    test("a chain through both languages, and a group", async () => {
      const links = 's("ts.add", [1, 2]), s("ts.add", [10]), add.s(100), s("ts.add", [1000])';
      expect(await get(`chain(${links})()`)).toEqual({ value: 1113 });
      expect(await get('group(s("ts.add", [1, 2]), add.s(3, 4))()')).toEqual({ value: [3, 7] });
    });

    test.each([
      ['s("ts.echo", [1]), s("ts.fail"), add.s(1)', "JobError"],
      ['s("ts.echo", [1]), fail.s(), s("ts.echo")', "Declined"],
      ['fail.s(), s("ts.echo"), add.s(1)', "Declined"],
      ['s("ts.echo", [1]), ignore.si(), add.s(1)', "JobError"],
    ])("a failure in %s reaches the last task's id", async (links, raised) => {
      expect(await get(`app.AsyncResult(chain(${links})().id)`)).toMatchObject({ raised });
    });

    test("and those in the middle of a long chain, and a group at its end", async () => {
      const long = "chain(fail.s(), *[echo.s() for _ in range(8)])()";
      const second = `app.AsyncResult(${long}${".parent".repeat(7)}.id)`;
      expect(await get(second)).toMatchObject({ raised: "Declined" });
      const fanned = "chain(fail.s(), group(echo.s(), echo.s()))()";
      expect(await get(fanned)).toMatchObject({ raised: "Declined" });
    });

    test("so does the refusal of a link that a worker sends", async () => {
      const last = 'app.AsyncResult(chain(echo.s("text"), s("ts.add", [1]), add.s(1))().id)';
      expect((await get(last)).message).toMatch(/Invalid input for job "ts.add"/);
    });

    test.each([
      ['s("ts.add").delay("one", 2)', /Invalid input for job "ts.add": input\[0\]/],
      ['s("ts.echo").apply_async([1], serializer="pickle")', /only JSON/],
      ['s("ts.echo").apply_async([1], compression="gzip")', /no compressed/],
      ['s("ts.echo").apply_async([1], link=add.s(1))', /cannot have a link/],
      ['chain(s("ts.echo", [1]), group(add.s(1), add.s(2)))()', /group cannot follow/],
      ['add.apply_async([1, 2], queue="unmarked")', /"unmarked" is not marked for Celery/],
      ["chord([add.s(1, 2)])(echo.s())", /no chords/],
    ])("%s is refused", async (sent, message) => {
      expect((await python(sent)).message).toMatch(message);
    });
  });

  describe("TypeScript to Python", () => {
    test("a result, for mill.result and AsyncResult, and in a workflow's chain of calls", async () => {
      const id = await enqueue("py.add", { a: 2, b: 3 });
      expect(await result(id)).toBe(5);
      expect(await get(`app.AsyncResult("${id}")`)).toEqual({ value: 5 });
      expect(await result(await enqueue("ts.workflow", 1, "default"))).toBe(12);
    });

    test("a failure", async () => {
      const id = await enqueue("py.fail");
      expect((await failure(result(id))).message).toBe("('no funds', 402)");
      expect(await client.get(id)).toMatchObject({
        attempt: 1,
        error: { name: "Declined", stack: expect.stringContaining("tasks.py") },
      });
      expect(await get(`app.AsyncResult("${id}")`)).toMatchObject({
        raised: "Declined",
        args: ["no funds", 402],
      });
    });

    test("an exception keeps its class if it is long, or is given to update_state", async () => {
      expect(await get('fail.delay(reason="é" * 5000)')).toMatchObject({
        raised: "Declined",
        args: [expect.stringMatching(/^é+\.\.\.$/), 402],
      });
      expect(await get("give_up.delay()")).toMatchObject({ raised: "KeyError", args: ["k"] });
    });

    test("a retry is the same job's next attempt", async () => {
      const id = await enqueue("py.flaky");
      expect(await result(id)).toBe(2);
      const error = { name: "ConnectionError", message: "not yet" };
      expect(await client.get(id)).toMatchObject({ attempt: 3, errors: [error, error] });
      expect(await result(await enqueue("py.count", 0))).toBe(2);
    });

    test("ignore_result, acks_late, Ignore, an unknown task and a crashed process", async () => {
      expect(await result(await enqueue("py.quiet"))).toBe("kept");
      expect(await result(await enqueue("py.late"))).toBe("late");
      const errorOf = async (name) => (await failure(result(await enqueue(name)))).cause;
      expect(await errorOf("py.ignore")).toMatchObject({ name: "Ignore" });
      expect(await errorOf("py.missing")).toMatchObject({ name: "NotRegistered" });
      expect(await errorOf("py.crash")).toMatchObject({ name: "WorkerLostError" });
    });
  });

  test("Python to Python keeps its values, and can retry and replace", async () => {
    const value = '[1.0, 2**64, float("inf"), {2: "a", 1: "é"}, decimal.Decimal("1.10"), b"\\xff"]';
    expect((await python(`repr(echo.delay(${value}).get(timeout=40))`)).value).toBe(
      `[1.0, 18446744073709551616, inf, {'2': 'a', '1': 'é'}, Decimal('1.10'), b'\\xff']`,
    );
    const { value: id } = await python("flaky.delay().id");
    expect(await get(`app.AsyncResult("${id}")`)).toEqual({ value: 2 });
    expect(await jobOf(id)).toMatchObject({ state: "succeeded", attempt: 3 });
    expect(await get("replace.delay()")).toEqual({ value: 7 });
    const { value: quiet } = await python("quiet.delay().id");
    expect(await result((await jobOf(quiet)).id)).toBeNull();
  });

  describe.runIf(host === "Node")("faults", () => {
    test("lost replies and a restart of the service", async () => {
      Object.assign(service.losses, { SendMessage: 1, CeleryReport: 3, CeleryResult: 1 });
      const { value: id } = await python("slow.delay(2).id");
      await eventually(async () =>
        expect((await python(`app.AsyncResult("${id}").info`)).value).toEqual({ done: 1 }),
      );
      service.stop();
      const answer = get(`app.AsyncResult("${id}")`);
      await new Promise((resolve) => setTimeout(resolve, 3000));
      await service.restart();
      expect(await answer).toEqual({ value: "slept" });
      expect((await client.list({ tag: `celery:${id}` })).jobs).toMatchObject([{ attempt: 1 }]);
    });

    test("a task outlasts the visibility timeout, and one whose worker dies is not run again", async () => {
      const first = ownWorker(["-c", "2", "-Q", "brief"]);
      const long = await enqueue("py.slow", 5, "brief");
      expect(await result(long)).toBe("slept");
      expect((await client.get(long)).attempt).toBe(1);
      const lost = await enqueue("py.slow", 60, "brief");
      await eventually(async () =>
        expect((await client.get(lost)).progress.state).toBe("PROGRESS"),
      );
      await first.kill();
      const second = ownWorker(["-P", "solo", "-Q", "brief"]);
      expect((await failure(result(lost))).message).toMatch(/worker was lost/);
      expect(await result(await enqueue("py.flaky", undefined, "brief"))).toBe(2);
      expect(second.log).not.toContain("py.slow");
    });

    test("a worker without the backend runs a job once, which then says what is missing", async () => {
      const plain = ownWorker(["-c", "1", "-Q", "plain"], "");
      const id = await enqueue("py.echo", "ran", "plain");
      expect((await failure(result(id))).message).toMatch(/lacks result_backend/);
      await python('flaky.apply_async(queue="plain")');
      await eventually(() => expect(plain.log).toMatch(/py.flaky.* succeeded in .*: 2/));
      expect(plain.log.match(/succeeded in .*: 'ran'/g)).toHaveLength(1);
    });
  });
});
