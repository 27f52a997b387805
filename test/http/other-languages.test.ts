import { promisify } from "node:util";
import { Code, createClient, createRouterTransport } from "@connectrpc/connect";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-node";
import { credentials, loadPackageDefinition, Metadata, status } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { connectRoutes, QueueService } from "millrace/connect";
import { describe, expect, onTestFinished, test } from "vitest";
import { root } from "../support/child.ts";
import { newQueue, onEachHost } from "../support/service.ts";
import { failure, range, world } from "../support/world.ts";

test("credentials are checked under an adapter that knows of no request gate", async () => {
  const routes = connectRoutes({ mill: world().mill(), auth: { token: "owner" } });
  const transport = createRouterTransport((router) =>
    routes({ service: (service, implementation) => router.service(service, implementation) }),
  );
  const enqueue = (token) =>
    createClient(QueueService, transport).enqueue(
      { jobs: [{ name: "x", queue: "q" }] },
      { headers: { Authorization: `Bearer ${token}` } },
    );
  expect((await failure(enqueue("wrong"))).code).toBe(Code.Unauthenticated);
  expect((await enqueue("owner")).jobs).toMatchObject([{ created: true }]);
});

onEachHost((service) => {
  const { call, enqueue, result } = service;
  const get = async (id) => (await call(`GET /jobs/${id}`)).body;

  describe.each([
    ["Connect", createConnectTransport],
    ["gRPC-Web", createGrpcWebTransport],
  ])("over %s", (_, createTransport) => {
    const client = (token = "owner", baseUrl = service.url) => {
      const authorize = (next) => (request) => {
        if (token) request.header.set("Authorization", `Bearer ${token}`);
        return next(request);
      };
      return createClient(
        QueueService,
        createTransport({ baseUrl, httpVersion: "1.1", interceptors: [authorize] }),
      );
    };

    test("a workflow saves, sleeps, waits and loads, and jobs are settled together", async () => {
      const [rpc, queue] = [client(), newQueue()];
      const claim = async () => (await rpc.claim({ queues: [newQueue(), queue] })).jobs[0];
      const id = await enqueue({ name: "x", queue });
      const first = await claim();
      expect(first.stepsCursor).toBe("");
      const held = { id, lease: first.lease };
      await rpc.saveStep({ ...held, name: "a", resultJson: "[1]" });
      const next = { case: "permanent", value: true };
      await rpc.saveStep({ ...held, name: "a", count: 1, error: { message: "no" }, next });
      await rpc.sleep({ ...held, name: "nap", until: { seconds: 1n } });
      const wait = { signals: ["go", "stop"], timeout: { seconds: 3600n } };
      expect((await rpc.waitForSignal({ ...held, ...wait })).step).toMatchObject({
        state: "waiting",
        until: { seconds: expect.any(BigInt) },
      });
      await call(`POST /jobs/${id}/signal`, { body: { name: "stop", value: 7 } });
      const { lease, stepsCursor: cursor } = await claim();
      const foreign = client("elsewhere");
      expect((await failure(foreign.loadSteps({ id, lease, cursor }))).code).toBe(
        Code.PermissionDenied,
      );
      expect((await failure(foreign.claim({ queue: "elsewhere", queues: [queue] }))).code).toBe(
        Code.PermissionDenied,
      );
      const steps = [
        { kind: "step", name: "a", count: 0, resultJson: "[1]" },
        { state: "failed", count: 1, error: { message: "no" } },
        { kind: "sleep", state: "succeeded" },
        { name: "go | stop", state: "waiting" },
      ];
      expect(await rpc.loadSteps({ id, lease, cursor })).toMatchObject({ steps, cursor: "" });
      // This holds the same steps to the OpenAPI document.
      const loaded = await call(`POST /jobs/${id}/steps/load`, { body: { lease, cursor } });
      expect(loaded.body.steps).toHaveLength(4);
      expect((await rpc.waitForSignal({ id, lease, ...wait })).step).toMatchObject({
        signal: "stop",
        resultJson: "7",
      });
      await enqueue({ name: "x", queue });
      const other = await claim();
      const jobs = [
        { case: "ack", value: { ...held, resultJson: "{" } },
        { case: "ack", value: { id, lease, resultJson: "2" } },
        { case: "fail", value: { id: other.id, lease: other.lease, error: { message: "no" } } },
        { case: undefined },
      ].map((outcome) => ({ outcome }));
      expect((await foreign.settle({ jobs })).jobs[1].refusal.code).toBe("forbidden");
      expect((await rpc.settle({ jobs })).jobs).toMatchObject([
        { id, refusal: { code: "invalid_request" } },
        { id, willRetry: false },
        { id: other.id, willRetry: true },
        { id: "", refusal: { code: "invalid_request" } },
      ]);
      expect((await result(id)).result).toBe(2);
    });

    test("a job is enqueued, claimed, extended, failed and acked", async () => {
      const [rpc, queue] = [client(), newQueue()];
      const job = { name: "x", queue, inputJson: '{"a":"\\u0000"}', key: "k", meta: { by: "me" } };
      const [{ id }] = (await rpc.enqueue({ jobs: [{ ...job, tags: [queue] }] })).jobs;
      const headers = { Authorization: "Bearer owner" };
      const listed = await fetch(`${service.url}/jobs?tag=${queue}`, { headers });
      expect((await listed.json()).jobs).toMatchObject([{ id, tags: [queue] }]);
      const [first] = (await rpc.claim({ queue })).jobs;
      expect(first).toMatchObject({ ...job, id, attempt: 1, leaseFor: { seconds: 30n } });
      await rpc.extend({ id, lease: first.lease, progressJson: "0.5" });
      const next = { case: "retryAfter", value: { nanos: 5e7 } };
      expect(
        (await rpc.fail({ id, lease: first.lease, error: { message: "no" }, next })).willRetry,
      ).toBe(true);
      const [second] = (await rpc.claim({ queue })).jobs;
      const stale = await failure(rpc.ack({ id, lease: first.lease }));
      expect([stale.code, stale.metadata.get("millrace-code")]).toEqual([
        Code.FailedPrecondition,
        "lease_lost",
      ]);
      const rounded = await failure(
        rpc.ack({ id, lease: second.lease, resultJson: '{"id":9007199254740993}' }),
      );
      expect([rounded.code, rounded.message]).toEqual([
        Code.InvalidArgument,
        expect.stringContaining("result_json.id"),
      ]);
      await rpc.ack({ id, lease: second.lease, resultJson: "[1]" });
      expect(await get(id)).toMatchObject({
        result: [1],
        progress: 0.5,
        attempt: 2,
        errors: [{ message: "no" }],
      });
    });

    test("a stream never has more jobs out than its limit", async () => {
      const [rpc, queue] = [client(), newQueue()];
      await rpc.enqueue({ jobs: range(7).map((n) => ({ name: "x", queue, inputJson: `${n}` })) });
      const leaving = new AbortController();
      onTestFinished(() => leaving.abort());
      const stream = rpc
        .consume({ queue, limit: 2 }, { signal: leaving.signal })
        [Symbol.asyncIterator]();
      const held = [(await stream.next()).value.job];
      for (const n of range(6)) {
        held.push((await stream.next()).value.job);
        expect((await call(`GET /queues/${queue}`)).body).toMatchObject({
          running: 2,
          succeeded: n,
        });
        await rpc.ack(held.shift());
      }
      await rpc.enqueue({ jobs: [{ name: "late", queue }] });
      expect((await stream.next()).value.job.name).toBe("late");
    });

    test.each(QueueService.methods.map(({ localName }) => localName))(
      "%s checks credentials, scope and queue",
      async (method) => {
        const queue = newQueue();
        const request = {
          queue,
          id: await enqueue({ name: "x", queue }),
          lease: "l",
          jobs: [{ name: "x", queue }],
        };
        const codeFor = async (...given) => {
          const answer = client(...given)[method](request);
          return (await failure(method === "consume" ? Array.fromAsync(answer) : answer)).code;
        };
        expect(await codeFor("owner", `${service.origin}/closed`)).toBe(Code.Unavailable);
        for (const token of [null, "wrong"])
          expect(await codeFor(token)).toBe(Code.Unauthenticated);
        for (const token of [
          "only-read",
          method === "enqueue" ? "only-consume" : "only-enqueue",
          // Each job of a batch is refused in its own answer.
          ...(method === "settle" ? [] : ["elsewhere"]),
        ]) {
          expect(await codeFor(token)).toBe(Code.PermissionDenied);
        }
      },
    );
  });

  if (service.host !== "Node") return;

  function stockClient() {
    const { QueueService: Stub } = loadPackageDefinition(
      loadSync(`${root}/proto/millrace/v1/queue.proto`, { defaults: true, longs: Number }),
    ).millrace.v1;
    const stub = new Stub(new URL(service.grpc).host, credentials.createInsecure(), {
      "grpc.enable_http_proxy": 0,
    });
    onTestFinished(() => stub.close());
    const metadata = Metadata.fromHttp2Headers({ authorization: "Bearer all-but-admin" });
    const rpc = (method, request, given = metadata) =>
      promisify(stub[method].bind(stub))(request, given);
    return { stub, metadata, rpc };
  }

  test("a stock gRPC client, made from the .proto alone, completes and fails jobs", async () => {
    const { stub, metadata, rpc } = stockClient();
    const queue = newQueue();
    expect((await failure(rpc("Claim", { queue }, new Metadata()))).code).toBe(
      status.UNAUTHENTICATED,
    );

    const { jobs } = await rpc("Enqueue", {
      jobs: [4, 0, 5].map((n) => ({ name: "invert", queue, inputJson: `${n}` })),
    });
    const [{ id, lease }] = (await rpc("Claim", { queue, wait: { seconds: 1 } })).jobs;
    await rpc("Ack", { id, lease, resultJson: "0.25" });
    const stream = stub.Consume({ queue }, metadata).on("error", () => {});
    stream.on("data", ({ job: { id, lease, inputJson } }) =>
      inputJson === "0"
        ? rpc("Fail", { id, lease, error: { message: "Division by zero" }, permanent: true })
        : rpc("Ack", { id, lease, resultJson: `${1 / inputJson}` }),
    );
    expect(await Promise.all(jobs.map((job) => result(job.id)))).toMatchObject([
      { result: 0.25 },
      { state: "dead", error: { message: "Division by zero" } },
      { result: 0.2 },
    ]);
    stream.cancel();
  });

  test("a stock gRPC client runs a workflow from a stream of two queues, and settles a batch", {
    tags: "slow",
  }, async () => {
    const { stub, metadata, rpc } = stockClient();
    const queues = [newQueue(), newQueue()];
    const id = await enqueue({ name: "x", queue: queues[1] });
    const stream = stub.Consume({ queues, limit: 2, heartbeats: true }, metadata);
    onTestFinished(() => stream.cancel());
    const messages = stream.on("error", () => {})[Symbol.asyncIterator]();
    const next = async () => (await messages.next()).value.job;
    const step = async (method, { lease }, request) =>
      (await rpc(method, { id, lease, ...request })).step;

    const first = await next();
    const large = JSON.stringify("é\\".repeat(250_000));
    for (const count of range(5))
      await step("SaveStep", first, { name: "a", count, resultJson: large });
    const failed = { name: "b", error: { message: "no" }, retryAfter: { nanos: 1e6 } };
    expect(await step("SaveStep", first, failed)).toMatchObject({ state: "waiting", attempts: 1 });
    const second = await next();
    await step("SaveStep", second, { name: "b" });
    const nap = { name: "nap", duration: { nanos: 1e6 } };
    expect((await step("Sleep", second, nap)).state).toBe("waiting");
    const third = await next();
    expect((await step("Sleep", third, nap)).state).toBe("succeeded");
    expect((await step("WaitForSignal", third, { signals: ["go"] })).state).toBe("waiting");
    expect((await failure(step("SaveStep", third, { name: "late" }))).code).toBe(
      status.FAILED_PRECONDITION,
    );
    await call(`POST /jobs/${id}/signal`, { body: { name: "go", value: 7 } });

    const last = await next();
    const { lease } = last;
    const loaded = [];
    for (let cursor = last.stepsCursor; cursor; ) {
      const page = await rpc("LoadSteps", { id, lease, cursor });
      loaded.push(...page.steps.map(({ name, resultJson }) => resultJson === large || name));
      cursor = page.cursor;
    }
    expect(loaded).toEqual([...range(5).map(() => true), "b", "nap", "go"]);
    expect(await step("WaitForSignal", last, { signals: ["go"] })).toMatchObject({
      signal: "go",
      resultJson: "7",
    });
    await enqueue({ name: "x", queue: queues[0] });
    const other = await next();
    const jobs = [
      { ack: { id, lease: first.lease } },
      { ack: { id, lease, resultJson: "1" } },
      { fail: { id: other.id, lease: other.lease, error: { message: "no" } } },
    ];
    expect((await rpc("Settle", { jobs })).jobs).toMatchObject([
      { refusal: { code: "lease_lost", status: status.FAILED_PRECONDITION } },
      { id, refusal: null },
      { willRetry: true },
    ]);
    expect((await result(id)).result).toBe(1);
  });
});
