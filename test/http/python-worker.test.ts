/** @module-tag slow */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { eventually, root } from "../support/child.ts";
import { newQueue, onEachHost } from "../support/service.ts";

onEachHost((service) => {
  const { call, enqueue, result } = service;
  const get = async (id) => (await call(`GET /jobs/${id}`)).body;

  test("the Python worker completes, fails and gives up jobs, and stops cleanly", async () => {
    const queue = newQueue();
    const env = {
      PATH: process.env.PATH,
      MILLRACE_URL: service.url,
      MILLRACE_TOKEN: "only-consume",
      MILLRACE_QUEUE: queue,
    };
    const python = spawn("python3", ["-I", "-S", "examples/python-worker/worker.py"], {
      cwd: root,
      env,
    });
    onTestFinished(() => python.kill("SIGKILL"));
    const exited = once(python, "close");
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
