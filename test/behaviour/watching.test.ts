import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { apiOf } from "../support/api.ts";
import { failure, range, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (input) => input });

function watcher() {
  const { clock, intercepted, mill: open } = world();
  const reads = { count: 0 };
  const mill = intercepted(
    (operation, _, proceed) => {
      if (operation === "get") reads.count++;
      return proceed();
    },
    { jobs: [echo] },
  );
  return { clock, mill, reads, elsewhere: open({ jobs: [echo] }) };
}

test("result() hears of a drain in its own process, with the clock standing still", async () => {
  const { clock, mill } = watcher();
  const { id } = await mill.enqueue(echo, 7);
  const result = mill.result(id);
  await clock.advance(0);
  await mill.drain();
  expect(await result).toBe(7);
});

test("a cancel ends the wait in the same way", async () => {
  const { clock, mill } = watcher();
  const { id } = await mill.enqueue(echo, 7);
  const failed = failure(mill.result(id));
  await clock.advance(0);
  await mill.cancel(id);
  expect((await failed).code).toBe("cancelled");
});

test("many waiters share one poll, which backs off and finds another process's work", async () => {
  const { clock, mill, reads, elsewhere } = watcher();
  const { id } = await mill.enqueue(echo, 7);
  const results = Promise.all(range(20).map(() => mill.result(id, { timeout: "1m" })));
  await clock.advance("5s");
  reads.count = 0;
  await clock.advance("10s");
  expect(reads.count).toBe(10);
  await elsewhere.drain();
  await clock.advance("1s");
  expect(await results).toEqual(range(20).map(() => 7));
  reads.count = 0;
  await clock.advance("10s");
  expect(reads.count).toBe(0);
});

test("a job token works until it expires", async () => {
  const { clock, mill } = watcher();
  const api = apiOf(mill);
  const { id } = await mill.enqueue(echo, 7);
  const { token } = await api.call(`POST /jobs/${id}/token`, { expiresIn: "1m" });
  const watch = async () =>
    (await api.app.request(`/jobs/${id}/result?wait=0&token=${token}`)).status;
  await clock.advance("59s");
  expect(await watch()).toBe(202);
  await clock.advance("2s");
  expect(await watch()).toBe(401);
});

test("an event stream keeps its connection alive, and stops reading once its caller leaves", async () => {
  const { clock, mill, reads } = watcher();
  const { id } = await mill.enqueue(echo, 7);
  const headers = { Authorization: "Bearer owner" };
  const { body } = await apiOf(mill).app.request(`/jobs/${id}/events`, { headers });
  const reader = body.getReader();
  const next = async () => new TextDecoder().decode((await reader.read()).value);
  expect(await next()).toContain('"state":"ready"');
  await clock.advance("15s");
  expect(await next()).toBe(":\n\n");
  await reader.cancel();
  await clock.advance(0);
  reads.count = 0;
  await clock.advance("1m");
  expect(reads.count).toBe(0);
});
