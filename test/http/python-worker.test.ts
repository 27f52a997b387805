/** @module-tag slow */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { eventually, root } from "../support/child.ts";
import { newQueue, onEachHost } from "../support/service.ts";
import { tempFolder } from "../support/temp.ts";

onEachHost((service) => {
  const { call, enqueue, result } = service;
  const get = async (id) => (await call(`GET /jobs/${id}`)).body;

  function startPython(args, more) {
    const env = {
      PATH: process.env.PATH,
      MILLRACE_URL: service.url,
      MILLRACE_TOKEN: "only-consume",
      ...more,
    };
    const python = spawn("python3", ["-I", "-S", "-B", ...args], { cwd: root, env });
    onTestFinished(() => python.kill("SIGKILL"));
    let output = "";
    python.stdout.on("data", (data) => {
      output += data;
    });
    const ran = () => Array.from(output.matchAll(/^ran (.*)/gm), ([, name]) => name);
    return { python, ran, exited: once(python, "close") };
  }
  const startExample = (queues) =>
    startPython(["examples/python-worker/worker.py"], { MILLRACE_QUEUE: queues });
  const startFixture = (queue, env) =>
    startPython(["test/fixtures/python-workflows.py", queue], env);
  const stepsOf = async (id) => (await call(`GET /jobs/${id}/steps`)).body.steps;

  test("the example's workflow sleeps, and waits for its signal with no worker held", async () => {
    const [queue, other] = [newQueue(), newQueue()];
    startExample(`${other},${queue}`);
    const id = await enqueue({ name: "expense", input: 40, queue });
    await eventually(async () => expect(await stepsOf(id)).toHaveLength(3));
    const meanwhile = await enqueue({ name: "average", input: [1, 3], queue: other });
    expect((await result(meanwhile)).result).toBe(2);
    expect((await get(id)).state).toBe("waiting");
    await call(`POST /jobs/${id}/signal`, { body: { name: "approved", value: "Ada" } });
    const [{ result: ticket }] = await stepsOf(id);
    expect(await result(id)).toMatchObject({
      attempt: 1,
      result: `Paid 40 on ticket ${ticket}, approved by Ada.`,
    });
  });

  test("a run that is killed between steps resumes without repeating the saved ones", async () => {
    const queue = newQueue();
    const id = await enqueue({ name: "killed", queue });
    const first = startFixture(queue, { DIES: "1" });
    expect((await first.exited)[1]).toBe("SIGKILL");
    const second = startFixture(queue);
    expect(await result(id)).toMatchObject({ attempt: 1, result: [[0, 1], "a tuple"] });
    await eventually(() =>
      expect([first.ran(), second.ran()]).toEqual([["count 0", "count 1"], ["last"]]),
    );
  });

  test("failed steps are retried or raised, and a retry of the job runs again the one that it died of", async () => {
    const queue = newQueue();
    const { ran } = startFixture(queue);
    const flaky = await enqueue({ name: "flaky", queue });
    const mended = join(tempFolder(), "mended");
    const id = await enqueue({ name: "failing steps", input: mended, queue });
    expect(await result(id)).toMatchObject({ state: "dead", attempt: 1, error: { message: "No" } });
    writeFileSync(mended, "");
    await call(`POST /jobs/${id}/retry`);
    expect((await result(id)).result).toEqual(["unstorable", "too large", "nested", "timed out"]);
    expect(await result(flaky)).toMatchObject({ state: "succeeded", attempt: 1 });
    expect(await stepsOf(flaky)).toMatchObject([{ attempts: 2, result: true }]);
    expect(ran().sort()).toEqual(["OSError", "Permanent", "tidy"]);
  });

  test.each(["sleep", "wait"])(
    "a %s that does not get through is not skipped, whatever the job catches",
    async (action) => {
      const queue = newQueue();
      const id = await enqueue({ name: "careless", queue });
      await call(`POST /jobs/${id}/signal`, { body: { name: "go", value: 7 } });
      startFixture(queue, { REFUSES: action });
      expect(await result(id)).toMatchObject({
        attempt: 1,
        result: [{ name: "Ada", function: "poet" }, true, ["go", 7]],
      });
    },
  );

  test("the Python worker completes, fails and gives up jobs, and stops cleanly", async () => {
    const queue = newQueue();
    const { python, exited } = startExample(queue);
    const add = (name, input) => enqueue({ name, input, queue });
    expect(await result(await add("average", [1, 2, 6]))).toMatchObject({
      state: "succeeded",
      result: 3,
    });
    expect(await result(await add("average", []))).toMatchObject({
      state: "dead",
      attempt: 1,
      error: { name: "Permanent" },
    });

    const retried = await add("average", ["a"]);
    await eventually(async () =>
      expect((await get(retried)).error).toMatchObject({
        name: "TypeError",
        stack: expect.stringContaining("worker.py"),
      }),
    );
    await call(`DELETE /jobs/${retried}`);

    const [cancelled, last] = [await add("countdown", 1000), await add("countdown", 2)];
    await eventually(async () => expect((await get(cancelled)).progress).toBeDefined());
    await call(`DELETE /jobs/${cancelled}`);
    await eventually(async () => expect((await get(last)).progress).toBeDefined());
    python.kill("SIGTERM");
    expect((await exited)[0]).toBe(0);
    expect(await get(last)).toMatchObject({ state: "succeeded", result: "lift-off" });
  });
});
