// Hosted Postgres: a cache in front of it, and a certificate from a private issuer.
import { createMillrace, defineJob } from "millrace";
import { postgresStore } from "millrace/drivers";
import { expect, test } from "vitest";
import { diagnose } from "../../src/admin/doctor/diagnose.ts";
import { runtimeOf } from "../../src/mill.ts";
import { admin, newSchema } from "../support/postgres.ts";
import { failure } from "../support/world.ts";

/** Like Hyperdrive, it keeps the reply to any SELECT that names no function it knows to be volatile. */
function behindCache() {
  const cache = new Map();
  const send = async ({ sql, params }) =>
    (await admin.query({ text: sql, values: params, rowMode: "array" })).rows?.[0]?.[0];
  const query = async (statement) => {
    if (!/^\s*SELECT/.test(statement.sql) || /\bnow\(\)/i.test(statement.sql))
      return send(statement);
    const key = JSON.stringify(statement);
    if (!cache.has(key)) cache.set(key, await send(statement));
    return cache.get(key);
  };
  const store = postgresStore(
    { query, transaction: () => Promise.reject() },
    { schema: newSchema() },
  );
  const echo = defineJob({ name: "echo", run: (input) => input });
  return { mill: createMillrace({ store, jobs: [echo] }), cache };
}

test("no query of ours is one that Hyperdrive would cache", async () => {
  const { mill, cache } = behindCache();
  const { id } = await mill.enqueue("echo", 1);
  expect((await mill.get(id)).state).toBe("ready");
  await mill.drain();
  await mill.sweep();
  expect((await mill.get(id)).state).toBe("succeeded");
  expect([...cache.keys()]).toEqual([]);
});

test("the doctor finds the cache all the same, and says how to turn it off", async () => {
  const { mill } = behindCache();
  await mill.migrate();
  const { healthy, findings } = await diagnose(runtimeOf(mill));
  expect([healthy, findings.find(({ check }) => check === "database").advice]).toEqual([
    false,
    expect.stringContaining("--caching-disabled"),
  ]);
});

test("a certificate from an unknown issuer is answered with the setting to add", async () => {
  const query = () => Promise.reject(new Error("self-signed certificate in certificate chain"));
  const mill = createMillrace({ store: postgresStore({ query, transaction: query }) });
  expect((await failure(mill.enqueue("job"))).message).toContain("sslrootcert=");
});
