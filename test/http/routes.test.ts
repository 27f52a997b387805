import { Validator } from "@seriousme/openapi-schema-validator";
import { expect, test } from "vitest";
import { ORIGIN } from "../fixtures/service.ts";
import { eventually } from "../support/child.ts";
import { newQueue, onEachHost, problem } from "../support/service.ts";
import { range } from "../support/world.ts";

onEachHost((service) => {
  const { call, enqueue, result, claim } = service;
  const get = async (path) => (await call(`GET ${path}`)).body;

  test("a job goes from POST to its result, carrying the request's id", async () => {
    const body = { name: "greet", input: { to: "Ada" }, meta: { by: "me" }, priority: null };
    const posted = await call("POST /jobs", { body, headers: { "X-Request-Id": "req-1" } });
    expect(posted).toMatchObject({ status: 201, body: { created: true } });
    expect(posted.headers.get("X-Request-Id")).toBe("req-1");
    expect(await result(posted.body.id)).toMatchObject({ state: "succeeded", result: "Hello Ada" });
    expect(await get(`/jobs/${posted.body.id}`)).toMatchObject({
      queue: "emails",
      meta: { by: "me", requestId: "req-1" },
    });
  });

  test("an Idempotency-Key makes one job of many requests, one at a time or in bulk", async () => {
    const queue = newQueue();
    const post = async (path, body, key) =>
      (await call(`POST ${path}`, { body, headers: { "Idempotency-Key": key } })).body;
    const answers = await Promise.all(
      range(6).map((n) => post("/jobs", { name: "x", queue }, n % 2 ? "k" : '"k"')),
    );
    expect(new Set(answers.map(({ id }) => id)).size).toBe(1);
    expect(answers.filter(({ created }) => created)).toHaveLength(1);
    const jobs = range(3).map(() => ({ name: "x", queue }));
    const [first, second] = [
      await post("/jobs/bulk", { jobs }, "k"),
      await post("/jobs/bulk", { jobs }, "k"),
    ];
    expect(second.jobs).toEqual(first.jobs.map(({ id }) => ({ id, created: false })));
    expect((await get(`/queues/${queue}`)).ready).toBe(4);
  });

  test("a bulk of mixed jobs keeps its order, and is stored whole or not at all", async () => {
    const queue = newQueue();
    const jobs = range(1000).map((n) => ({ name: n % 2 ? "odd" : "even", queue, input: n }));
    const bad = [...jobs.slice(1), { name: "greet", input: { to: 7 } }];
    expect(await call("POST /jobs/bulk", { body: { jobs: bad } })).toMatchObject(
      problem(400, "invalid_input", /jobs\[999\].*input\.to/),
    );
    expect(await call("POST /jobs/bulk", { body: { jobs: [...jobs, jobs[0]] } })).toMatchObject(
      problem(400, "invalid_request", /jobs.*1000/),
    );
    expect((await get(`/queues/${queue}`)).ready).toBe(0);
    const ids = (await call("POST /jobs/bulk", { body: { jobs } })).body.jobs.map(({ id }) => id);
    expect((await claim(queue, { limit: 1000 })).map(({ id, input }) => [id, input])).toEqual(
      ids.map((id, n) => [id, n]),
    );
  });

  test("a unique key that rejects names the job that holds it", async () => {
    const body = { name: "x", queue: newQueue(), unique: { key: "k", onConflict: "reject" } };
    const id = await enqueue(body);
    expect(await call("POST /jobs", { body })).toMatchObject({
      status: 409,
      body: { code: "duplicate_job", id },
    });
  });

  test("lists filter, and page by cursor", async () => {
    const queue = newQueue();
    const jobs = range(5).map((n) => ({
      name: "x",
      queue,
      input: `item ${n}%`,
      delay: n < 2 ? "1h" : 0,
    }));
    await call("POST /jobs/bulk", { body: { jobs } });
    const first = await get(`/jobs?queue=${queue}&state=ready&limit=2`);
    const second = await get(`/jobs?queue=${queue}&state=ready&limit=2&cursor=${first.cursor}`);
    expect([...first.jobs, ...second.jobs].map(({ input }) => input)).toEqual([
      "item 4%",
      "item 3%",
      "item 2%",
    ]);
    expect(second.cursor).toBeNull();
    expect((await get(`/jobs?queue=${queue}&search=1%25`)).jobs).toMatchObject([
      { state: "scheduled" },
    ]);
  });

  test("a job is changed, cancelled and retried, and each refusal says why", async () => {
    const id = await enqueue({ name: "echo", input: 1, delay: "1h" });
    expect((await call(`PATCH /jobs/${id}`, { body: { priority: -2 } })).body.priority).toBe(-2);
    expect(await call(`POST /jobs/${id}/retry`)).toMatchObject(
      problem(409, "wrong_state", /is scheduled/),
    );
    for (const _ of range(2))
      expect((await call(`DELETE /jobs/${id}`)).body).toEqual({ id, state: "cancelled" });
    expect(await result(id)).toMatchObject({ state: "cancelled" });
    expect((await call(`POST /jobs/${id}/retry`)).status).toBe(200);
    expect(await result(id)).toMatchObject({ state: "succeeded", result: 1 });
    expect(await call(`DELETE /jobs/${id}`)).toMatchObject(
      problem(409, "wrong_state", /is succeeded/),
    );
    expect(await call(`PATCH /jobs/${id}`, { body: { delay: 0 } })).toMatchObject(
      problem(409, "wrong_state"),
    );
  });

  test.each([
    "GET ",
    "DELETE ",
    "POST /retry",
    "GET /steps",
    "GET /workflow",
    "GET /result",
    "GET /events",
    "GET /socket",
    "POST /token",
  ])("%s of a job that does not exist is a 404", async (line) => {
    for (const id of ["nonsense", `${"0".repeat(23)}_default`, "%E0%A4%A"]) {
      expect(await call(line.replace(" ", ` /jobs/${id}`))).toMatchObject(
        problem(404, "job_not_found"),
      );
    }
  });

  test("a workflow takes a signal, and shows its steps", async () => {
    const id = await enqueue({ name: "approval" });
    const signal = () =>
      call(`POST /jobs/${id}/signal`, { body: { name: "approved", value: "yes" } });
    expect((await signal()).status).toBe(204);
    expect((await result(id)).result).toBe("yes");
    expect((await get(`/jobs/${id}/steps`)).steps).toMatchObject([
      { name: "approved", state: "succeeded" },
    ]);
    expect(await signal()).toMatchObject(problem(409, "wrong_state"));
  });

  test("a flow joins a remote worker's jobs to the service's own", async () => {
    const queue = newQueue();
    const flow = { chain: [{ map: { job: "square", queue }, over: [1, 2, 3] }, { job: "sum" }] };
    const { id } = (await call("POST /flows", { body: { flow } })).body;
    for (const _ of range(3)) {
      const [{ id, lease, input }] = await claim(queue);
      await call(`POST /jobs/${id}/ack`, { body: { lease, result: input ** 2 } });
    }
    expect((await result(id)).result).toBe(14);
  });

  test("a topic reaches each subscriber", async () => {
    const { deliveries } = (await call("POST /topics/news", { body: { value: { to: "all" } } }))
      .body;
    const ends = await Promise.all(deliveries.map(({ id }) => result(id)));
    expect(ends.map((each) => each.result)).toEqual([{ to: "all" }, "Hello all"]);
  });

  test("a queue is paused, limited and resumed", async () => {
    const queue = newQueue();
    for (const _ of range(3)) await enqueue({ name: "x", queue });
    expect((await call(`POST /queues/${queue}/pause`)).body.paused).toBe(true);
    expect(await claim(queue, { wait: 0 })).toEqual([]);
    const body = { limit: 2, rate: { limit: 9, per: "1s" }, perKey: null };
    expect((await call(`PATCH /queues/${queue}/limits`, { body })).body.limits).toEqual({
      limit: 2,
      rate: { limit: 9, per: 1000 },
    });
    const waiting = claim(queue, { limit: 3 });
    await call(`POST /queues/${queue}/resume`);
    expect(await waiting).toHaveLength(2);
    expect((await call(`DELETE /queues/${queue}/limits`)).body.limits).toEqual({});
    expect((await get("/queues")).queues).toContainEqual(
      expect.objectContaining({ queue, ready: 1, running: 2 }),
    );
  });

  test("a queue's jobs are purged, and a filter that is null or empty is refused", async () => {
    const id = await enqueue({ name: "echo", queue: "unwanted", delay: "1d" });
    const purge = (body) => call("POST /queues/unwanted/purge", { body });
    for (const body of [{ name: null }, { search: "" }, { state: "running" }])
      expect((await purge(body)).status).toBe(400);
    expect((await purge({})).body).toEqual({ count: 1, cancelled: 0, cursor: null });
    expect((await call(`GET /jobs/${id}`)).status).toBe(404);
  });

  test("dead jobs are listed, redriven and purged, but never all by accident", async () => {
    const id = await enqueue({ name: "doomed" });
    expect((await result(id)).error).toEqual({
      name: "PermanentError",
      message: "No luck",
      code: "permanent",
    });
    expect((await get("/dead?name=doomed")).jobs).toMatchObject([{ id }]);
    for (const body of [
      undefined,
      {},
      { limit: 5 },
      { queue: null },
      { name: "" },
      { id, all: true },
    ]) {
      expect((await call("POST /dead/purge", { body })).status).toBe(400);
    }
    expect((await call("POST /dead/redrive", { body: { id } })).body.count).toBe(1);
    await eventually(async () => expect((await get(`/jobs/${id}`)).errors).toHaveLength(2));
    expect((await call("POST /dead/purge", { body: { name: "doomed" } })).body).toEqual({
      count: 1,
      cursor: null,
    });
  });

  test("a schedule is stored under any name, and feeds a remote worker", async () => {
    const [queue, name] = [newQueue(), "reports/daily é"];
    const path = `/schedules/${encodeURIComponent(name)}`;
    const body = { job: "tick", queue, cron: "0 9 * * 1-5", timezone: "Europe/Berlin", input: 1 };
    expect((await call(`PUT ${path}`, { body })).body).toMatchObject({ name, ...body });
    expect((await call(`POST ${path}/pause`)).body.nextRunAt).toBeNull();
    expect((await call(`POST ${path}/resume`)).body.paused).toBe(false);
    const { id } = (await call(`POST ${path}/run`)).body;
    expect(await claim(queue)).toMatchObject([{ id }]);
    await call(`PUT ${path}`, { body: { job: "tock", queue, every: "1s" } });
    expect(await claim(queue)).toMatchObject([{ name: "tock", meta: { schedule: name } }]);
    expect((await get(`/schedules?queue=${queue}`)).schedules).toMatchObject([{ name }]);
    expect((await call(`DELETE ${path}`)).status).toBe(204);
    expect(await call(`GET ${path}`)).toMatchObject(problem(404, "schedule_not_found"));
  });

  test("the OpenAPI document is valid, and knows where it is mounted", async () => {
    const validator = new Validator();
    expect(await validator.validate(structuredClone(service.document))).toEqual({ valid: true });
    expect(validator.version).toBe("3.1");
    expect(() => validator.resolveRefs()).not.toThrow();
    expect(service.document.servers).toEqual([{ url: "/teams/7/queue" }]);
    expect(service.document.components.schemas.NewJob).toMatchObject({
      required: ["name"],
      additionalProperties: false,
    });
  });

  test("the reference page has every operation, and loads nothing", async () => {
    const { body, headers } = await call("GET /docs", { token: null });
    for (const { operationId } of Object.values(service.document.paths).flatMap(Object.values)) {
      expect(body).toContain(`id="${operationId}"`);
    }
    expect(body).not.toMatch(/<script|<link|https?:|undefined/);
    expect(headers.get("Content-Security-Policy")).toContain("default-src 'none'");
  });

  test("the app that it is mounted in keeps its own routes, and a wrong method is told the right ones", async () => {
    const own = await call("GET /mine", { token: null });
    expect([own.body, own.headers.get("X-Request-Id")]).toEqual(["the user's own", null]);
    const wrong = await call("PUT /jobs");
    expect(wrong).toMatchObject(problem(405, "method_not_allowed"));
    expect(wrong.headers.get("Allow")).toBe("POST, GET");
  });

  test("only a listed origin may call from a browser, and it can read errors too", async () => {
    const allowed = async (line, Origin) => {
      const headers = { Origin, "Access-Control-Request-Method": "POST" };
      return (await call(line, { token: null, headers })).headers.get(
        "Access-Control-Allow-Origin",
      );
    };
    for (const line of ["OPTIONS /jobs", "POST /jobs", "OPTIONS /millrace.v1.QueueService/Claim"]) {
      expect([await allowed(line, ORIGIN), await allowed(line, `${ORIGIN}.example`)]).toEqual([
        ORIGIN,
        null,
      ]);
    }
  });

  test("answers have secure headers, and large ones are compressed once", async () => {
    const id = await enqueue({ name: "x", queue: newQueue(), input: "é".repeat(50_000) });
    const { headers, body } = await call(`GET /jobs/${id}`, {
      headers: { "Accept-Encoding": "gzip" },
    });
    expect(body.input).toHaveLength(50_000);
    const secure = {
      "x-content-type-options": "nosniff",
      "cache-control": "no-store",
      "x-frame-options": "DENY",
    };
    expect(Object.fromEntries(headers)).toMatchObject({ ...secure, "content-encoding": "gzip" });
    expect(Object.fromEntries((await call("GET /jobs", { token: null })).headers)).toMatchObject(
      secure,
    );
  });

  test("users' middleware runs after auth, and may refuse, fail or hang", async () => {
    const ask = (header, options) =>
      call("GET /queues", { headers: { [header]: "1" }, ...options });
    expect((await ask("X-Refuse", { token: "wrong" })).status).toBe(401);
    expect(await ask("X-Refuse")).toMatchObject({ status: 418, body: "Not you" });
    const broken = await ask("X-Break");
    expect(broken).toMatchObject(problem(500, "internal", broken.headers.get("X-Request-Id")));
    expect(JSON.stringify(broken.body)).not.toContain("hunter2");
    expect(await ask("X-Hang", { base: "/impatient" })).toMatchObject(
      problem(504, "request_timeout"),
    );
  });
});
