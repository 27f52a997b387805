// Each release beside the current code, on Durable Objects.
import { describe, expect, test } from "vitest";
import { expectFinished } from "../formats/expect-finished.ts";
import { eventually } from "../support/child.ts";
import { only } from "./bundle.ts";
import { CONFORMANCE_LIMIT, expectConformance } from "./conformance.ts";
import { newDurableObjects } from "./durable-objects.ts";
import { current, folderOf, RELEASES } from "./releases.ts";

const NINE_HOURS = 9 * 60 * 60 * 1000;

const reaches = (client, id, job) =>
  eventually(async () => expect(await client.get(id)).toMatchObject(job));

/** Has a consumer object run a job, and leave a retry and a workflow for later. */
async function startWork({ client, cron, errors }) {
  const plain = await client.enqueue("echo", "now");
  expect(await client.result(plain.id)).toBe("now");
  const [flaky, sleeper] = [await client.enqueue("flaky"), await client.enqueue("sleeper")];
  await reaches(client, flaky.id, { state: "scheduled", attempt: 1 });
  await reaches(client, sleeper.id, { state: "waiting" });
  await client.signal(sleeper.id, "go", "early");
  // The second tick finds the record of the first, and only checks the alarms.
  await cron();
  await cron();
  expect(await errors()).toEqual([]);
  return { flaky, sleeper };
}

async function expectWorkFinished({ client, errors }, { flaky, sleeper }) {
  await reaches(client, flaky.id, { result: 2 });
  await reaches(client, sleeper.id, { result: ["saved", "early", "from a child"] });
  expect(await errors()).toEqual([]);
}

describe.each(RELEASES)("release %s on Durable Objects", (commit) => {
  const release = folderOf(commit);
  const releasedStore = { core: current, stores: release };

  test("what it stored is finished by the current code", async () => {
    const { deploy } = newDurableObjects();
    await (await deploy({ owner: only(release) })).owner.fill();
    await expectFinished((await deploy({ owner: only(current) })).owner);
  });

  test("the current consumer takes over its alarm, with nothing to wake it", async () => {
    const { deploy, time } = newDurableObjects();
    const { owner: released } = await deploy({ owner: only(release) });
    const work = await startWork(released.worker);
    // The store's clock stands still, so this keeps an alarm set for a second ahead.
    await released.worker.client.enqueue("echo", "soon", { delay: "1s" });
    time.now += NINE_HOURS;
    const { owner } = await deploy({ owner: only(current) });
    await expectWorkFinished(owner.worker, work);
    expect(await owner.stepsRun(), "saved steps that ran again").toEqual([]);
  });

  test("its Worker can call the current store objects", async () => {
    const { caller } = await newDurableObjects().deploy({
      owner: only(current),
      caller: only(release),
    });
    await caller.fill();
    await expectFinished(caller);
  });

  test("the current Worker can call its store objects", async () => {
    const { caller } = await newDurableObjects().deploy({
      owner: only(release),
      caller: only(current),
    });
    await caller.fill();
    await expectFinished(caller);
    await expect(
      caller.store.enqueue({ queue: "default", jobs: [{ tags: ["a"] }] }),
    ).rejects.toThrow('"enqueue with tags". Upgrade');
    for (const filter of ["tag", "key", "since", "until"]) {
      const request = { queue: "default", limit: 1, maxBytes: 1, [filter]: 1 };
      await expect(caller.store.list(request)).rejects.toThrow(`"list with ${filter}". Upgrade`);
    }
  });

  test("its Worker can call the current consumer objects", async () => {
    const { deploy, time } = newDurableObjects();
    const workers = { owner: only(current), caller: only(release) };
    const work = await startWork((await deploy(workers)).caller.worker);
    time.now += NINE_HOURS;
    const { caller } = await deploy(workers);
    await caller.worker.cron();
    await expectWorkFinished(caller.worker, work);
  });

  test("its store runs jobs under the current core", async () => {
    const { owner } = await newDurableObjects().deploy({ owner: releasedStore });
    await owner.fill();
    await expectFinished(owner);
  });

  test("its store runs jobs under the current defineWorker", async () => {
    const { deploy, time } = newDurableObjects();
    const { owner } = await deploy({ owner: releasedStore });
    const work = await startWork(owner.worker);
    time.now += NINE_HOURS;
    await owner.worker.cron();
    await expectWorkFinished(owner.worker, work);
  });

  test("its store passes the current storeConformance", CONFORMANCE_LIMIT, async () => {
    await expectConformance((await newDurableObjects().deploy({ owner: releasedStore })).owner);
  });
});
