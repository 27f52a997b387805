import { createMillrace, defineJob } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import * as underTest from "#store";
import { forms, newWiredDatabase } from "#store";
import { range } from "../support/world.ts";

async function migratedMill(options) {
  const { open, wire } = await newWiredDatabase();
  const job = defineJob({ name: "job", run() {} });
  const mill = createMillrace({ store: open(undefined, options), jobs: [job] });
  onTestFinished(() => mill.close());
  await mill.migrate();
  const requestsOf = async (action) => {
    const before = wire.requests;
    const result = await action();
    return [wire.requests - before, result];
  };
  return { mill, job, open, wire, requestsOf };
}

test("a new client's first call, on a new connection, is one request", async () => {
  const { open, requestsOf } = await migratedMill();
  const store = open();
  onTestFinished(() => store.close());
  expect(await requestsOf(() => store.queues())).toEqual([1, []]);
});

test("2,000 jobs go in with one request, and a drain makes only the calls that it reports", async () => {
  const { mill, job, requestsOf } = await migratedMill();
  expect((await requestsOf(() => mill.enqueueMany(job, range(2000))))[0]).toBe(1);
  const [requests, report] = await requestsOf(() => mill.drain());
  expect(report).toMatchObject({ succeeded: 2000, storeCalls: requests });
});

test.runIf(underTest.mostBytesOfOneJob)(
  "over HTTP, one job's whole life is three requests, of a bounded size",
  async () => {
    const { mill, job, wire } = await migratedMill();
    const live = () => mill.enqueue(job, { n: 1 }).then(() => mill.drain());
    await live();
    wire.reset();
    expect([(await live()).succeeded, wire.requests]).toEqual([1, 3]);
    expect(Math.min(wire.bytesSent, wire.bytesReceived)).toBeGreaterThan(0);
    expect(wire.bytesSent + wire.bytesReceived).toBeLessThan(underTest.mostBytesOfOneJob);
  },
);

test("claims are one request each, but for one when a client first meets a queue's flow control", async () => {
  const { mill, job, requestsOf } = await migratedMill();
  const extraRequests = async () => {
    await mill.enqueueMany(job, range(30), (n) => ({ key: `${n % 3}` }));
    const [requests, report] = await requestsOf(() => mill.drain());
    return requests - report.storeCalls;
  };
  expect(await extraRequests()).toBeLessThanOrEqual(1);
  expect(await extraRequests()).toBe(0);
});

test("joining the app's writes costs no more requests than the docs say", async () => {
  const { mill, job, open, requestsOf } = await migratedMill();
  const { db } = await open.app();
  if (forms.includes("batch")) {
    const prepare = async (client) => (await requestsOf(() => client.prepare(db, job)))[0];
    const trusting = createMillrace({ store: open(undefined, { autoMigrate: false }) });
    expect([await prepare(mill), await prepare(mill), await prepare(trusting)]).toEqual([1, 0, 0]);
  } else {
    const enqueue = (tx) => requestsOf(() => mill.enqueue(job, 1, { tx }));
    expect((await db.transaction(enqueue))[0]).toBe(2);
  }
});
