import { createMillrace, defineJob } from "millrace";
import { postgres } from "millrace/postgres";
import { expect, onTestFinished, test } from "vitest";
import { newWiredDatabase } from "#store";
import { rowsOf } from "../support/postgres.ts";
import { range } from "../support/world.ts";

const job = defineJob({ name: "job", run() {} });
const forgetful = defineJob({
  name: "forgetful",
  run: (_, ctx) => ctx.writeOnSuccess([{ sql: "DEALLOCATE ALL" }]),
});

async function millBehindProxy(settings = {}) {
  const { open, proxy } = await newWiredDatabase();
  Object.assign(proxy, settings);
  const store = postgres(proxy.url, { schema: open.schema });
  const mill = createMillrace({ store, jobs: [job, forgetful] });
  onTestFinished(() => mill.close());
  await mill.migrate();
  /** Enqueues five jobs, one at a time. */
  const enqueueFive = async () => {
    const before = proxy.wire.requests;
    proxy.parsed.length = 0;
    for (const n of range(5)) await mill.enqueue(job, n);
    return { requests: proxy.wire.requests - before, parsed: [...proxy.parsed] };
  };
  return { mill, schema: open.schema, enqueueFive };
}

const UNPREPARED = { requests: 5, parsed: ["", "", "", "", ""] };

test("on a direct connection a statement is parsed once, and finding that out takes no request", async () => {
  const { mill, enqueueFive } = await millBehindProxy();
  const name = expect.stringMatching(/^millrace_/);
  expect(await enqueueFive()).toEqual({ requests: 5, parsed: ["", name] });
  expect(await enqueueFive()).toEqual({ requests: 5, parsed: [] });
  expect(await mill.drain()).toMatchObject({ succeeded: 10 });
});

test("behind a pooler nothing is prepared", async () => {
  const { enqueueFive } = await millBehindProxy({ hidesProcessIds: true });
  expect(await enqueueFive()).toEqual(UNPREPARED);
});

test("once a session has lost its statements, the call is sent again and no more are prepared", async () => {
  const { mill, enqueueFive } = await millBehindProxy();
  await enqueueFive();
  await mill.drain();
  await mill.enqueue(forgetful);
  expect(await mill.drain()).toMatchObject({ succeeded: 1 });
  await enqueueFive();
  expect(await enqueueFive()).toEqual(UNPREPARED);
  expect(await mill.stats("default")).toMatchObject({ ready: 10, succeeded: 6 });
});

test("a prepared statement outlives the schema that it was planned for", async () => {
  const { mill, schema, enqueueFive } = await millBehindProxy();
  await enqueueFive();
  await rowsOf(`DROP SCHEMA "${schema}" CASCADE`);
  await enqueueFive();
  expect(await mill.drain()).toMatchObject({ succeeded: 5 });
});
