import { d1 } from "millrace/d1";
import { expect, test } from "vitest";
import { newBinding } from "#store";
import { failure } from "../support/world.ts";

test("a missing binding is answered with the lines to add", () => {
  for (const wrong of [undefined, {}, "DB"])
    expect(() => d1(wrong)).toThrow(/\[\[d1_databases\]\]/);
});

// Local D1 never fails in these ways, so the binding is given the hosted service's messages.
test.each([
  ["D1_ERROR: Network connection lost.", "store_unavailable"],
  ["D1_ERROR: D1 DB reset because its code was updated.", "store_unavailable"],
  ["D1_ERROR: D1 DB is overloaded. Too many requests queued.", "store_overloaded"],
  ["D1_ERROR: Exceeded maximum DB size", "store_failed"],
])("%j is %s", async (message, code) => {
  const [real, cause] = [newBinding(), new Error(message)];
  const store = d1({ prepare: (sql) => real.prepare(sql), batch: () => Promise.reject(cause) });
  expect(await failure(store.queues())).toMatchObject({ code, cause });
});

test("a statement that D1 refuses undoes its whole batch", async () => {
  const binding = newBinding();
  const store = d1(binding);
  await store.migrate();
  await binding.exec("DROP TABLE millrace_large_values");
  const job = { id: "id", name: "job", priority: 0, delay: 0, input: `"${"x".repeat(20_000)}"` };
  const unset = { meta: null, runAt: null, idempotencyKey: null, keepFor: null };
  const error = await failure(store.enqueue({ queue: "q", jobs: [{ ...job, ...unset }] }));
  expect([error.code, await store.queues()]).toEqual(["store_failed", []]);
});
