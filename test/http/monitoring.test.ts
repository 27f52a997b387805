import { expect, test } from "vitest";
import { onEachHost, problem } from "../support/service.ts";

onEachHost(({ call, enqueue, result }) => {
  const runOneEach = async () => {
    for (const job of [{ name: "echo" }, { name: "greet", input: { to: "Ada" } }])
      await result(await enqueue(job));
  };

  test("/metrics and /activity show the jobs that have run", async () => {
    await runOneEach();
    const { headers, body } = await call("GET /metrics", { token: "only-read" });
    expect(headers.get("Content-Type")).toBe("text/plain; version=0.0.4; charset=utf-8");
    expect(body).toContain('millrace_jobs_succeeded_total{queue="emails"} 1\n');
    const { step, queues } = (await call("GET /activity?queue=emails&window=300000")).body;
    expect(queues).toMatchObject([{ totals: { succeeded: 1 }, consumers: [{ kind: "drain" }] }]);
    expect([step, queues[0].points.length]).toEqual([60_000, 5]);
    expect(await call("GET /activity?window=2d")).toMatchObject(
      problem(400, "invalid_option", "window"),
    );
  });

  test("credentials that are held to a queue see no other", async () => {
    await runOneEach();
    const token = "default-only";
    const { body } = await call("GET /metrics", { token });
    expect(new Set(body.match(/queue="[^"]*"/g))).toEqual(new Set(['queue="default"']));
    expect((await call("GET /activity", { token })).body.queues).toMatchObject([
      { queue: "default" },
    ]);
    expect(await call("GET /activity?queue=emails", { token })).toMatchObject(
      problem(403, "forbidden"),
    );
  });
});
