/** @module-tag slow */
// These run on workerd's own alarms, which no test clock can move, so they wait for conditions.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { startHrana } from "../servers/hrana.ts";
import { startNeon } from "../servers/neon.ts";
import { serveHttp } from "../servers/wire.ts";
import { eventually } from "../support/child.ts";
import { serve } from "../support/harness.ts";
import { newSchema, postgresUrl } from "../support/postgres.ts";
import { tempFolder } from "../support/temp.ts";
import { CONSUMER, STORE, startWorkerd } from "../support/workerd.ts";
import { range } from "../support/world.ts";

const MINUTE = 60_000;

async function started(starting) {
  const server = await starting;
  onTestFinished(server.close);
  return server;
}

/** `act` calls one of the Worker's `actions`. See fixtures/sql-worker.ts. */
function driving(send) {
  return {
    async act(action, ...args) {
      const reply = await send(`/${action}`, { method: "POST", body: JSON.stringify(args) });
      if (!reply.ok) throw new Error(await reply.text());
      return reply.json();
    },
    cron: async (at = Date.now()) =>
      (await send(`/cdn-cgi/local/scheduled?format=json&time=${at}`)).json(),
  };
}

async function serveSqlWorker(store, options) {
  const { origin } = await started(
    startWorkerd(`${store}-worker`, { durableObjects: CONSUMER, ...options }),
  );
  return driving((path, init) => fetch(origin + path, init));
}

async function onNeon() {
  const SCHEMA = newSchema();
  const { url, wire } = await started(startNeon(postgresUrl));
  return { wire, ...(await serveSqlWorker("neon", { bindings: { URL: url, SCHEMA } })) };
}

const WORKERS = {
  Neon: onNeon,
  async Turso() {
    const DATABASE = (await started(startHrana(tempFolder()))).newDatabase();
    return serveSqlWorker("turso", { bindings: { DATABASE } });
  },
  D1: () => serveSqlWorker("d1", { d1Databases: ["DB"] }),
  // node-postgres needs the modules of Node that wrangler's bundler supplies.
  async "Postgres, through a local Hyperdrive binding"() {
    const config = {
      name: "on-postgres",
      main: "test/fixtures/postgres-worker.ts",
      vars: { SCHEMA: newSchema() },
      compatibility_flags: ["nodejs_compat"],
      // Its timers are numbers, and not Node's objects.
      compatibility_date: "2025-09-23",
      hyperdrive: [{ binding: "HYPERDRIVE", id: "local", localConnectionString: postgresUrl }],
      durable_objects: {
        bindings: [{ name: "MILLRACE_CONSUMER", class_name: "MillraceConsumer" }],
      },
      exports: { MillraceConsumer: { type: "durable-object", storage: "sqlite" } },
    };
    const server = await serve({ config });
    return {
      ...driving((path, init) => server.fetch(path, init)),
      cron: () => server.getWorker().scheduled({ scheduledTime: new Date() }),
    };
  },
};

test.each(Object.keys(WORKERS))("a Worker completes jobs by alarm on %s", async (store) => {
  const { act, cron } = await WORKERS[store]();
  await act("mill", "enqueueMany", "echo", range(300));
  const retried = await act("mill", "enqueue", "flaky");
  const delayed = await act("mill", "enqueue", "echo", "late", { delay: 300 });
  expect(await act("mill", "result", retried.id)).toBe(3);
  expect(await act("mill", "result", delayed.id)).toBe("late");
  const job = await act("mill", "get", delayed.id);
  expect(Date.parse(job.startedAt)).toBeGreaterThanOrEqual(Date.parse(job.enqueuedAt) + 300);
  await eventually(async () => expect((await act("mill", "stats", "default")).succeeded).toBe(302));
  await eventually(async () => expect(await act("consumer", "alarmTime")).toBeNull());

  expect(await act("mill", "result", await act("enqueueJoined"))).toBe("joined");
  const journey = await act("mill", "enqueue", "journey");
  await act("mill", "signal", journey.id, "go", "there");
  expect(await act("mill", "result", journey.id)).toBe("there");
  const unannounced = await act("enqueueSilently", "echo", "found");
  expect((await cron()).outcome).toBe("ok");
  expect(await act("mill", "result", unannounced.id)).toBe("found");
  expect(await act("refusals")).toEqual([]);
});

test.each(["Neon", "Turso", "D1"])("slow fetches cost no lease on %s", async (store) => {
  const { act, cron } = await WORKERS[store]();
  const { promise: answer, resolve } = Promise.withResolvers();
  const api = await started(serveHttp(() => answer));
  const url = `http://127.0.0.1:${api.port}`;
  await act("mill", "enqueueMany", "fetcher", Array(12).fill(url));
  await eventually(() => expect(api.wire.requests).toBeGreaterThanOrEqual(5));
  // Leases that are not renewed end, and a sweep then takes their jobs away.
  await sleep(4500);
  await cron(0);
  resolve({ status: 200, body: "done" });
  await eventually(async () => expect((await act("mill", "stats", "fetching")).succeeded).toBe(12));
  expect(api.wire.requests).toBe(12);
});

/** Neon with one job due in an hour, and `tick(minute)`, which returns the requests that it made. */
async function idleNeon() {
  const { act, cron, wire } = await onNeon();
  const start = Math.floor(Date.now() / (30 * MINUTE)) * 30 * MINUTE;
  const { id } = await act("mill", "enqueue", "echo", "on time", { delay: "1h" });
  const runAt = Date.parse((await act("mill", "get", id)).runAt);
  const isAsleep = async () =>
    expect(await act("consumer", "alarmTime")).toBeGreaterThanOrEqual(runAt);
  await eventually(isAsleep);
  const tick = async (minute) => {
    const before = wire.requests;
    expect((await cron(start + minute * MINUTE)).outcome).toBe("ok");
    return wire.requests - before;
  };
  return { act, wire, id, runAt, tick };
}

test("an idle hour of minutely cron lets Neon suspend, and the job then runs on time", async () => {
  const { act, id, runAt, tick } = await idleNeon();
  const busyMinutes = [];
  for (const minute of range(60)) if ((await tick(minute)) > 0) busyMinutes.push(minute);
  expect(busyMinutes).toEqual([0, 30]);
  const alarm = await act("consumer", "alarmTime");
  expect([alarm >= runAt, alarm < runAt + MINUTE]).toEqual([true, true]);
  await act("moveClock", alarm - Date.now() + 1);
  await act("consumer", "fireAlarm");
  expect(await act("mill", "get", id)).toMatchObject({ state: "succeeded", result: "on time" });
});

test("between sweeps, cron restores a lost alarm from memory, without asking Neon", async () => {
  const { act, runAt, tick } = await idleNeon();
  await tick(0);
  await act("consumer", "loseAlarm");
  expect([await act("consumer", "alarmTime"), await tick(1)]).toEqual([null, 0]);
  expect(await act("consumer", "alarmTime")).toBeGreaterThanOrEqual(runAt);
});

test("a job whose wake-up was lost is found by the next sweep, and a failed sweep is tried again", async () => {
  const { act, wire, tick } = await idleNeon();
  await tick(0);
  const { id } = await act("enqueueSilently", "echo", "found", { queue: "never-named" });
  await tick(29);
  expect((await act("mill", "get", id)).state).toBe("ready");
  wire.isDown = true;
  await expect(tick(30)).rejects.toThrow();
  wire.isDown = false;
  await tick(31);
  expect(await act("mill", "result", id)).toBe("found");
});

test("a deploy that declares a schedule is swept at the next tick, and its slot then runs by alarm", async () => {
  const { act, tick } = await idleNeon();
  await tick(0);
  await act("declare", { name: "soon", job: "echo", queue: "timed", input: "fired", every: "1s" });
  expect(await tick(1)).toBeGreaterThan(0);
  await eventually(async () =>
    expect((await act("mill", "list", { queue: "timed" })).jobs.at(-1)).toMatchObject({
      result: "fired",
    }),
  );
});

test("with Neon down, a Durable Object takes the jobs, and each runs once when Neon is back", async () => {
  const { url, wire } = await started(startNeon(postgresUrl));
  const { act } = await serveSqlWorker("fallback", {
    durableObjects: { ...STORE, ...CONSUMER },
    bindings: { URL: url, SCHEMA: newSchema() },
  });
  const result = ({ id }) => act("mill", "result", id);
  // Neither store has any tables yet.
  wire.isDown = true;
  const cold = [await act("enqueue", "note", 0), await act("enqueue", "note", 1, { priority: 2 })];
  expect(await act("mill", "get", cold[1].id)).toMatchObject({ state: "ready", priority: 2 });
  wire.isDown = false;
  expect(await Promise.all(cold.map(result))).toEqual([0, 1]);

  await eventually(async () => {
    const before = wire.requests;
    await sleep(300);
    expect(wire.requests).toBe(before);
  });
  wire.spoil("hang");
  expect(await result(await act("enqueue", "note", 2))).toBe(2);
  await eventually(async () =>
    expect(await act("mill", "metrics")).toContain('fallback_jobs{state="waiting"} 0'),
  );
  expect((await act("runs")).sort()).toEqual([0, 1, 2]);
});
