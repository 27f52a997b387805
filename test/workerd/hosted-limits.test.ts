// Shows that each limit which the other tests run under can refuse.
import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { consumer } from "../support/consumers.ts";
import {
  hostedEnv,
  hostedRequest,
  invocationOf,
  MAX_ROW_BYTES,
  refusalsDuring,
  setCapacity,
} from "../support/hosted/index.ts";
import { failure, range } from "../support/world.ts";

const inside = (name, use) => runInDurableObject(consumer(name), use);
const call = (bindings, name) => bindings.MILLRACE_CONSUMER.getByName(name).lastSweep();

test("two objects that call each other in turn are refused at depth 16, until an alarm", async () => {
  const turn = (n) => inside(`turn${n % 2}`, (object) => call(object.env, `turn${(n + 1) % 2}`));
  const refusals = await refusalsDuring(async () => {
    for (const n of range(15)) await turn(n);
    expect((await failure(turn(15))).message).toMatch(/depth limit/);
  });
  expect(refusals).toEqual([{ limit: "depth", by: "turn1" }]);
  await inside("turn1", (object) => object.alarm());
  await turn(15);
});

test("a call on the module's bindings counts against the object that makes it", async () => {
  await inside("selfish", () => call(hostedEnv(env), "selfish"));
  expect(invocationOf("selfish")).toMatchObject({ callsToItself: 1, depth: 2 });
});

test("a seventh call waits until one of six has its answer", async () => {
  const { env: bindings, invocation } = hostedRequest(env);
  const slow = range(6).map(() => Promise.withResolvers());
  const order = [];
  for (const { promise } of slow) void invocation.call("outside", () => promise);
  const seventh = call(bindings, "seventh").then(() => order.push("seventh"));
  await call(env, "seventh");
  await call(env, "seventh");
  order.push("answer");
  slow[0].resolve();
  await seventh;
  expect(order).toEqual(["answer", "seventh"]);
});

test.each([
  ["free", "outside", 50],
  ["free", "object", 1000],
  ["paid", "outside", 10_000],
])("on %s, calls to %s stop after %i", async (plan, to, most) => {
  const { invocation } = hostedRequest(env, plan);
  const send = () => invocation.call(to, async () => {});
  for (const _ of range(most)) await send();
  expect(await refusalsDuring(() => failure(send()))).toMatchObject([{ limit: "subrequests" }]);
});

test("an object's fetches and calls spend its subrequests", async () => {
  await inside("spender", async (object) => {
    for (const _ of range(9999)) await invocationOf("spender").call("outside", async () => {});
    await call(object.env, "other");
    const refusals = await refusalsDuring(() => failure(fetch("data:,")));
    expect(refusals).toEqual([{ limit: "subrequests", by: "spender" }]);
  });
});

test("a row over 2 MB is refused, however it comes about", async () => {
  const half = "é".repeat(MAX_ROW_BYTES / 4);
  const refusals = await refusalsDuring(() =>
    inside("rows", (_, { storage: { sql } }) => {
      sql.exec("CREATE TABLE wide (a TEXT, b TEXT)");
      sql.exec("INSERT INTO wide VALUES (?, ?)", half, half);
      expect(() => sql.exec("UPDATE wide SET a = a || 'x'")).toThrow("SQLITE_TOOBIG");
      expect(() => sql.exec("SELECT length(?)", `${half}${half}x`)).toThrow("SQLITE_TOOBIG");
    }),
  );
  expect(refusals).toHaveLength(2);
});

test("a full object refuses inserts and updates, until deletes have made room", async () => {
  await inside("full", (_, ctx) => {
    const write = (query) => ctx.storage.transactionSync(() => ctx.storage.sql.exec(query));
    write("CREATE TABLE things (n INTEGER, body BLOB)");
    write("INSERT INTO things VALUES (1, zeroblob(100000)), (2, zeroblob(100000))");
    setCapacity(ctx);
    expect(() => write("INSERT INTO things VALUES (3, NULL)")).toThrow("SQLITE_FULL");
    expect(() => write("UPDATE things SET n = 5")).toThrow("SQLITE_FULL");
    write("DELETE FROM things WHERE n = 1");
    write("INSERT INTO things VALUES (4, NULL)");
    expect([...ctx.storage.sql.exec("SELECT n FROM things").raw()]).toEqual([[2], [4]]);
  });
});
