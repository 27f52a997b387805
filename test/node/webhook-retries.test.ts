import { webhookJob } from "millrace";
import { createTestMill } from "millrace/testing";
import { expect, onTestFinished, test } from "vitest";
import { jobs as referenceJobs } from "../../workers/reference/jobs.ts";
import { serveHttp } from "../servers/wire.ts";
import { recordingLogger } from "../support/world.ts";

const secret = `whsec_${btoa("x".repeat(32))}`;
const HOUR = 3_600_000;

async function deliverTo(status, jobsFor) {
  const receiver = await serveHttp(async () => ({ status, body: "" }));
  const url = `http://127.0.0.1:${receiver.port}`;
  const env = { MILLRACE_WEBHOOK_HOSTS: url, MILLRACE_WEBHOOK_SECRET: secret };
  const mill = createTestMill({ jobs: jobsFor(url), env, log: recordingLogger() });
  onTestFinished(() => Promise.all([mill.close(), receiver.close()]));
  const { id } = await mill.enqueue("webhook", { url, payload: 1 }, { queue: "webhooks" });
  await mill.drain("webhooks");
  return { mill, id };
}

const standard = (url) => [webhookJob({ hosts: [url], secret, retryOn: "standard" })];

test.each([
  [200, "succeeded"],
  [301, "scheduled"],
  [400, "scheduled"],
  [404, "scheduled"],
  [410, "dead"],
  [500, "scheduled"],
])(
  "by the standard, and in the reference Worker, a %i leaves the job %s",
  async (status, state) => {
    for (const jobsFor of [standard, () => referenceJobs]) {
      const { mill, id } = await deliverTo(status, jobsFor);
      expect((await mill.get(id)).state).toBe(state);
    }
  },
);

test("by the standard, retries go on for over two days", async () => {
  const { mill, id } = await deliverTo(404, standard);
  let job = await mill.get(id);
  for (let tries = 0; tries < 30 && job.state !== "dead"; tries++) {
    await mill.clock.advance(job.runAt - mill.clock.now());
    await mill.drain("webhooks");
    job = await mill.get(id);
  }
  expect(job).toMatchObject({ state: "dead", attempt: 17 });
  expect((job.finishedAt - job.enqueuedAt) / HOUR).toBeGreaterThan(55);
});

test("retryOn takes only its two values", () => {
  expect(() => webhookJob({ secret, retryOn: "all" })).toThrow(/retryOn must be/);
});
