// Stores a job in every state, a sleeping workflow, a flow and a schedule.
// Every release runs this, so it may use only what the first one has.
import { chord, createMillrace } from "millrace";
import { jobsFor } from "./jobs.ts";

export async function fill(store, clock) {
  const jobs = jobsFor([], { isFixed: false });
  const mill = createMillrace({ store, clock, jobs });
  const add = (label, name, input, options) =>
    mill.enqueue(name, input, { ...options, meta: { label } });

  await add("succeeded", "echo", "é\u0000\ud800", { idempotencyKey: "once", keepFor: "30d" });
  await add("dead", "broken");
  await add("retrying", "flaky");
  await mill.signal((await add("sleeping", "sleeper")).id, "go", "early");
  const members = [jobs[0].with(1), jobs[0].with(2, { queue: "paused" })];
  await mill.pause("paused");
  await mill.start(chord(members, jobs[0]), { meta: { label: "flow" } });
  await mill.drain();

  await add("running", "echo", "abandoned");
  const nothing = { acks: [], retries: [], extensions: [] };
  await store.claim({
    queue: "default",
    lease: "gone",
    leaseFor: 30_000,
    limit: 1,
    maxBytes: 1000,
    ...nothing,
  });
  await mill.cancel((await add("cancelled", "echo", "again")).id);
  await add("scheduled", "echo", "later", { delay: "2h", unique: { key: "only" } });
  await add("ready", "echo", "x".repeat(20_000), { key: "customer" });
  await mill.setLimits("default", { perKey: 1, rate: { limit: 100, per: "1s" } });
  await mill.schedules.upsert({
    name: "daily",
    job: "echo",
    input: "tick",
    cron: "0 9 * * *",
    timezone: "Europe/Berlin",
  });
  return mill;
}
