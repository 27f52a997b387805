import { storeConformance } from "millrace/testing";
import { afterAll, expect, test } from "vitest";
import * as databases from "#store";
import { OPERATIONS, RequestCounter } from "../support/request-counter.ts";

const { emptyDatabase, emptyWiredDatabase } = databases;
const counter = new RequestCounter();

async function openCounted(clock) {
  const { open, wire } = await emptyWiredDatabase();
  const first = open();
  await first.migrate();
  await first.close();
  // Each case opens a new client, so this also shows that a cold start costs no request.
  return counter.watch(open(clock), wire);
}

const cases = storeConformance(
  emptyWiredDatabase ? openCounted : (clock) => emptyDatabase()(clock),
);
let passed = 0;

for (const { name, run } of cases) {
  test(name, async () => {
    counter.miscounts = [];
    await run();
    expect(counter.miscounts, "operations that were not one request each").toEqual([]);
    passed++;
  });
}

afterAll(() => {
  if (emptyWiredDatabase && passed === cases.length) {
    expect(counter.seenAlone, "operations seen to be one request").toEqual(new Set(OPERATIONS));
  }
});
