import { defineJob, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { failure, range, world } from "../support/world.ts";

const failing = (name, queue) =>
  defineJob({ name, queue, run: ([message]) => Promise.reject(new PermanentError(message)) });
const [charge, refund, mail] = [failing("charge"), failing("refund"), failing("mail", "emails")];

async function graveyard(deaths) {
  const mill = world().mill({ jobs: [charge, refund, mail], queues: { default: { shards: 2 } } });
  for (const [job, ...messages] of deaths) {
    await mill.enqueueMany(
      job,
      messages.map((message) => [message]),
    );
    await mill.runUntilIdle();
    await mill.clock.advance("1m");
  }
  return mill;
}

const summary = ({ groups }) =>
  groups.map(({ count, queue, name, error }) => `${count} ${queue} ${name}: ${error.message}`);

test("errors that differ only in numbers, ids and addresses make one group, and HTTP statuses do not", async () => {
  const mill = await graveyard([
    [charge, "HTTP 503 from S3 for order 404", "HTTP 503 from S3 for order 18"],
    [charge, ...range(4).map((n) => `HTTP 503 from S3 for order 7f3a-${n}c`)],
    [charge, ...range(4).map((n) => `HTTP 404 from S3 for order ${n}`)],
    [refund, "HTTP 503 from S3 for order 1"],
    [mail, "No ada@a.test here", "No bo@b.test here", "No cy@c.test here", "", ""],
  ]);
  const all = await mill.dead.groups();
  expect(summary(all)).toEqual([
    "6 default charge: HTTP 503 from S3 for order …",
    "4 default charge: HTTP 404 from S3 for order …",
    "3 emails mail: No … here",
    "2 emails mail: ",
    "1 default refund: HTTP 503 from S3 for order 1",
  ]);
  expect(all).toMatchObject({ examined: 16, cursor: null });
  const [{ firstDiedAt, lastDiedAt, examples }] = all.groups;
  expect(lastDiedAt - firstDiedAt).toBe(60_000);
  const { jobs } = await mill.dead.list({ name: "charge", search: "HTTP 503" });
  expect(examples).toEqual(jobs.slice(0, 5).map(({ id }) => id));
  expect(summary(await mill.dead.groups({ queue: "emails", search: "here" }))).toHaveLength(1);
});

test("a group is redriven or purged alone, and a missing one takes nothing", async () => {
  const mill = await graveyard([
    [charge, "Late 1", "Late 2", "Late 3", "Gone 1", "Gone 2", "Late"],
  ]);
  const [late, gone] = (await mill.dead.groups()).groups;
  for (const group of [undefined, "", null, 7]) {
    expect((await failure(mill.dead.purge({ group }))).code).toBe("invalid_option");
  }
  expect((await mill.dead.purge({ group: "no-such-group" })).count).toBe(0);
  expect(await mill.dead.redrive({ group: late.group })).toEqual({ count: 3, cursor: null });
  expect(await mill.dead.purge({ group: gone.group })).toEqual({ count: 2, cursor: null });
  expect(summary(await mill.dead.groups())).toEqual(["1 default charge: Late"]);
  expect((await mill.stats("default")).ready).toBe(3);
});

test("grouping stops at its limit and says so, and a group keeps its key from page to page", async () => {
  const mill = await graveyard([[charge, ...range(7).map((n) => `Late ${n}`)]]);
  const first = await mill.dead.groups({ limit: 5 });
  const rest = await mill.dead.groups({ cursor: first.cursor });
  expect([first.examined, rest.examined, rest.cursor]).toEqual([5, 2, null]);
  expect(rest.groups[0].group).toBe(first.groups[0].group);
  expect((await failure(mill.dead.groups({ limit: 10_001 }))).code).toBe("invalid_option");
});

test("grouping reads ten pages at most, however short they are", async () => {
  let pages = 0;
  const here = world();
  const mill = here.mill({ jobs: [charge] });
  await mill.enqueueMany(
    charge,
    range(12).map(() => ["Large"]),
  );
  await mill.runUntilIdle();
  const cramped = here.intercepted((operation, request, proceed) => {
    if (operation === "list") {
      request.maxBytes = 1;
      pages++;
    }
    return proceed();
  });
  expect(await cramped.dead.groups()).toMatchObject({ examined: 10, cursor: expect.any(String) });
  expect(pages).toBe(10);
});
