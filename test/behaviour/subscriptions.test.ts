import { createProducer, defineJob } from "millrace";
import { createApi } from "millrace/http";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { emptyDatabase } from "#store";
import { diagnose } from "../../src/admin/doctor/diagnose.ts";
import { runtimeOf } from "../../src/mill.ts";
import { exportAll, importAll, millOn } from "../support/moving.ts";
import { range, world } from "../support/world.ts";

const RELAY = "millrace.topics";

/** Jobs are given as "queue/name". `got` has each one's values. */
function setUp() {
  const open = emptyDatabase();
  const w = world(open);
  const got = {};
  const job = (path, options) => {
    const [queue, name] = path.split("/");
    const run = (value, ctx) => {
      const where = `${ctx.queue}/${name}`;
      got[where] = [...(got[where] ?? []), value];
    };
    return defineJob({ name, queue, topics: ["t"], run, ...options });
  };
  const service = async (...jobs) => {
    const mill = w.mill({ jobs: jobs.map((each) => (each.name ? each : job(each))) });
    await mill.sweep();
    return mill;
  };
  const work = async (mill) => {
    await mill.drain(RELAY);
    for (const queue of runtimeOf(mill).queues.names) await mill.drain(queue);
  };
  const producer = createProducer({ store: open(w.clock) });
  onTestFinished(() => producer.close());
  return { ...w, open, got, job, service, work, producer };
}

const namesOf = (deliveries) => deliveries.map(({ name }) => name);

test("each service gets every event once, whoever publishes it and whoever relays it", async () => {
  const w = setUp();
  const services = [await w.service("mail/send"), await w.service("billing/charge")];
  const bystander = await w.service(w.job("other/work", { topics: ["u"] }));
  const publishers = [...services, bystander, w.mill(), w.producer];
  for (const [n, publisher] of publishers.entries()) {
    await publisher.publish("t", n, { idempotencyKey: `${n}` });
    for (const again of publishers) await again.publish("t", n, { idempotencyKey: `${n}` });
  }
  for (const mill of [bystander, ...services]) await w.work(mill);
  expect(w.got).toEqual({ "mail/send": range(5), "billing/charge": range(5) });
  expect(w.logs).toEqual([]);
});

test("the HTTP API publishes to other services, for a caller who may use their queues", async () => {
  const w = setUp();
  const [mill, billing] = [await w.service("mail/send"), await w.service("billing/charge")];
  const token = (name, queues) => ({ name, token: name.repeat(32), scopes: ["enqueue"], queues });
  const tokens = [token("a", ["mail"]), token("b", ["mail", "billing"])];
  const api = createApi({ mill, auth: { tokens } });
  const post = async ({ token }) => {
    const headers = { Authorization: `Bearer ${token}` };
    const init = { method: "POST", headers, body: '{"value":1}' };
    return (await api.fetch(new Request("http://localhost/topics/t", init))).status;
  };
  expect([await post(tokens[0]), await post(tokens[1])]).toEqual([403, 201]);
  await w.work(billing);
  expect(w.got).toEqual({ "billing/charge": [1] });
});

test("a service that only drains subscribes too, and answers a dispute", async () => {
  const w = setUp();
  const fresh = w.mill({ jobs: [w.job("mail/send")] });
  await fresh.drain("mail");
  const old = await w.service(w.job("mail/other", { topics: [] }));
  await old.publish("t", 1);
  await w.clock.advance("1m");
  await fresh.drain("mail");
  expect(namesOf(await old.publish("t", 2))).toEqual(["send"]);
  await w.work(fresh);
  expect(w.got["mail/send"].sort()).toEqual([1, 2]);
});

test("only the schemas that a publisher knows can refuse an event", async () => {
  const w = setUp();
  const strict = await w.service(w.job("mail/send", { input: z.number() }));
  const lax = await w.service("billing/charge");
  await expect(strict.publish("t", "text")).rejects.toThrow("Invalid input");
  expect(namesOf(await lax.publish("t", "text"))).toEqual(["charge", "send"]);
});

test("old code in a deploy costs a new subscription no event, nor their order or delays", async () => {
  const w = setUp();
  const queues = { mail: { perKey: 1 } };
  const fresh = w.mill({ jobs: [w.job("mail/send"), w.job("mail/new")], queues });
  await fresh.sweep();
  const old = await w.service("mail/send");
  for (const n of range(3)) await old.publish("t", n, { key: "k" });
  await old.publish("t", "late", { delay: "1h" });
  await old.drain(RELAY);
  expect((await old.list({ name: "new" })).jobs).toEqual([]);
  await w.clock.advance("10s");
  await fresh.sweep();
  await old.publish("t", 3, { key: "k" });
  await fresh.publish("t", 4, { key: "k" });
  await w.work(fresh);
  expect(w.got).toEqual({ "mail/send": range(5), "mail/new": range(5) });
  await fresh.sweep();
  expect(namesOf(await old.publish("t", 5, { key: "k" }))).toEqual(["send", "new"]);
  await w.work(fresh);
  await w.clock.advance("1h");
  await w.work(fresh);
  expect(w.got["mail/new"]).toEqual([...range(6), "late"]);
});

test("a repeat with the key delivers once, though one call was held and one was not", async () => {
  const w = setUp();
  const fresh = await w.service("mail/new");
  const old = await w.service("mail/send");
  const idempotencyKey = "k".repeat(400);
  await old.publish("t", 1, { idempotencyKey, key: "k".repeat(512) });
  await fresh.publish("t", 1, { idempotencyKey });
  await w.work(fresh);
  expect(w.got["mail/new"]).toEqual([1]);
});

test.each([
  ["its job", [], "25h"],
  ["its topic", [["mail/gone", { topics: [] }]], "1h"],
])(
  "a subscription ends when %s is taken out, and gets no event meanwhile",
  async (_, rest, time) => {
    const w = setUp();
    await w.service("mail/send", "mail/gone");
    const mill = await w.service("mail/send", ...rest.map((each) => w.job(...each)));
    expect(namesOf(await mill.publish("t", 1))).toEqual(["send"]);
    await w.producer.publish("t", 2, { key: "k" });
    await w.producer.publish("t", 3, { key: "k" });
    await w.work(mill);
    await w.clock.advance(time);
    await mill.sweep();
    await mill.publish("t", 4);
    expect(await mill.stats(RELAY)).toMatchObject({ scheduled: 0, ready: 0, cancelled: 3 });
    await w.work(await w.service("mail/send", "mail/gone"));
    expect(w.got).toEqual({ "mail/send": [1, 2, 3, 4] });
  },
);

test.each(["mill", "producer"])(
  "a job that has dropped a topic gets no event from a %s before its first sweep",
  async (publisher) => {
    const w = setUp();
    const old = await w.service("mail/send", "mail/gone");
    const mill = w.mill({ jobs: [w.job("mail/send"), w.job("mail/gone", { topics: [] })] });
    const from = { mill, producer: w.producer }[publisher];
    await Promise.all(range(20).map((n) => from.publish("t", n, { key: "k" })));
    await w.work(mill);
    expect(w.got).toEqual({ "mail/send": range(20) });
    await old.sweep();
    await w.work(old);
    expect(w.got["mail/gone"]).toEqual(range(20));
  },
);

test("a service that shares its queue loses no event while it is down for a day", async () => {
  const w = setUp();
  const [down, up] = [await w.service("default/charge"), await w.service("default/send")];
  for (const n of range(3)) {
    await up.publish("t", n, { key: "k" });
    await w.clock.advance("8h");
    await up.sweep();
  }
  await down.sweep();
  await w.work(down);
  expect(w.got["default/charge"]).toEqual(range(3));
});

test("a held event does not keep a test mill busy for ever", async () => {
  const w = setUp();
  await w.service("mail/gone");
  const mill = await w.service("mail/send");
  await mill.publish("t", 1);
  expect(await mill.runUntilIdle({ fastForward: true })).toMatchObject({ dead: 0 });
  expect(w.got).toEqual({ "mail/send": [1] });
});

test("a subscription that is declared just as it ends is kept, with its events", async () => {
  const w = setUp();
  const fresh = await w.service("mail/new");
  let isEnding = false;
  const old = w.intercepted(
    async (operation, _, proceed) => {
      if (isEnding && operation === "changeSubscriptions") await fresh.sweep();
      return proceed();
    },
    { jobs: [w.job("mail/other", { topics: [] })] },
  );
  await old.sweep();
  await old.publish("t", 1);
  await w.clock.advance("25h");
  isEnding = true;
  await old.sweep();
  await w.work(fresh);
  expect(w.got).toEqual({ "mail/new": [1] });
});

test("a job that moves queue stops getting events on the old one", async () => {
  const w = setUp();
  const old = await w.service("before/send");
  const moved = await w.service("after/send");
  await old.sweep();
  await moved.sweep();
  for (const n of range(3)) {
    await w.producer.publish("t", n);
    await moved.runUntilIdle();
    await w.clock.advance("13h");
    await moved.sweep();
  }
  expect(w.got).toEqual({ "after/send": range(3) });
  expect(await moved.stats(RELAY)).toMatchObject({ scheduled: 0, ready: 0 });
});

test("two services with one job name both get every event, and stop disputing after a day", async () => {
  const w = setUp();
  const services = [await w.service("a/audit"), await w.service("b/audit")];
  for (const n of range(3)) {
    await w.producer.publish("t", n);
    await w.clock.advance("13h");
    for (const mill of [...services, ...services]) {
      await mill.sweep();
      await w.work(mill);
    }
  }
  expect(w.got).toEqual({ "a/audit": range(3), "b/audit": range(3) });
  expect(namesOf(await services[1].publish("t", 3))).toEqual(["audit", "audit"]);
});

test("a service that is down gets events for 14 days, and then ends with a warning", async () => {
  const w = setUp();
  await w.service("billing/charge");
  const [mill, noJobs] = [await w.service("mail/send"), w.mill({ queues: { billing: {} } })];
  const after = async (time) => {
    await w.clock.advance(time);
    await mill.sweep();
    await noJobs.sweep();
    return namesOf(await mill.publish("t", 1));
  };
  const findings = async () =>
    (await diagnose(runtimeOf(mill))).findings.filter(({ message }) => message.includes("subscr"));
  expect(await after("13d")).toEqual(["send", "charge"]);
  expect(await findings()).toMatchObject([{ level: "warning", queue: "billing" }]);
  expect(await after("1d")).toEqual(["send"]);
  expect(w.logs.filter(({ level }) => level === "warn")).toMatchObject([{ job: "charge" }]);
  await after("25h");
  expect(await findings()).toEqual([]);
});

test("subscriptions cost a sweep one read, and a drain without topics nothing", async () => {
  const w = setUp();
  let calls = [];
  const counted = (jobs) =>
    w.intercepted(
      (operation, _, proceed) => {
        if (/subscriptions/i.test(operation)) calls.push(operation);
        return proceed();
      },
      { jobs },
    );
  const callsOf = async (action) => {
    calls = [];
    await action();
    return calls;
  };
  const plain = counted([w.job("other/work", { topics: [] })]);
  const subscriber = counted([w.job("mail/send")]);
  expect(await callsOf(() => subscriber.sweep())).toEqual(["subscriptions", "changeSubscriptions"]);
  for (const [mill, queue] of [
    [plain, "other"],
    [subscriber, "mail"],
  ]) {
    expect(await callsOf(() => mill.sweep())).toEqual(["subscriptions"]);
    expect(await callsOf(() => mill.drain(queue))).toEqual([]);
  }
  const together = () => Promise.all(range(20).map((n) => plain.publish("t", n)));
  expect(await callsOf(together)).toEqual(["subscriptions"]);
  await w.work(subscriber);
  expect(w.got["mail/send"]).toEqual(range(20));
});

test("closing a mill waits for a publish in flight", async () => {
  const w = setUp();
  const mill = await w.service("mail/send");
  const [deliveries] = await Promise.all([mill.publish("t", 1), mill.close()]);
  expect(namesOf(deliveries)).toEqual(["send"]);
});

test("on a store that keeps no subscriptions, a mill delivers to its own jobs", async () => {
  const w = setUp();
  const without = { subscriptions: undefined, changeSubscriptions: undefined };
  const options = { jobs: [w.job("mail/send")], audit: () => {} };
  const mill = millOn((clock) => ({ ...w.open(clock), ...without }), w, options);
  await mill.sweep();
  await mill.publish("t", 1);
  await w.producer.publish("t", 2);
  await mill.runUntilIdle();
  expect(w.got["mail/send"].sort()).toEqual([1, 2]);
});

test("subscriptions and their held events move to another store", async () => {
  const w = setUp();
  await w.service("billing/charge");
  await w.service("mail/new");
  const from = await w.service("mail/send");
  await from.publish("t", 1);
  const records = await exportAll(from);
  const to = millOn(emptyDatabase(), w, {
    jobs: ["mail/send", "mail/new"].map((each) => w.job(each)),
  });
  for (const _ of range(2)) await importAll(to, records);
  expect(await exportAll(to)).toEqual(records);
  expect(namesOf(await to.publish("t", 2))).toContain("charge");
  await w.work(to);
  expect(w.got["mail/new"].sort()).toEqual([1, 2]);
});
