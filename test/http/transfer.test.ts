import { expect, test } from "vitest";
import { newQueue, onEachHost, problem } from "../support/service.ts";

onEachHost((service) => {
  const { call, enqueue } = service;
  const post = (records, options) => call("POST /import", { body: { records }, ...options });

  async function exportAll() {
    const records = [];
    let query = "";
    for (let pages = 0; pages < 20; pages++) {
      const { body } = await call(`GET /export${query}`);
      records.push(...body.records);
      if (body.cursor === null) break;
      query = `?cursor=${body.cursor}`;
    }
    return records;
  }

  test("a copy of an exported job is imported, and a repeat is skipped", async () => {
    const queue = newQueue();
    const input = { text: "é\u0000", big: 1e21, none: null };
    const id = await enqueue({ name: "x", queue, input, delay: "1h" });
    const records = await exportAll();
    expect([records[0].type, records.at(-1)]).toEqual([
      "header",
      { type: "end", records: records.length - 2 },
    ]);
    const copy = {
      ...records.find((record) => record.id === id),
      id: `0${"1".repeat(22)}_${queue}`,
    };
    expect((await post([copy])).body).toMatchObject({ imported: { jobs: 1 }, conflicts: [] });
    expect((await post([copy])).body).toMatchObject({
      imported: { jobs: 0 },
      skipped: { jobs: 1 },
    });
    expect((await call(`GET /jobs/${copy.id}`)).body).toMatchObject({ state: "scheduled", input });
  });

  test("the largest job fits in one request", async () => {
    const queue = newQueue();
    const large = '"'.repeat(524_287);
    const error = { attempt: 1, at: 1, name: "Error", message: "\\".repeat(3900) };
    const record = {
      type: "job",
      id: `${"2".repeat(23)}_${queue}`,
      queue,
      name: "x",
      state: "succeeded",
      priority: 0,
      attempts: 1,
      lostLeases: 0,
      enqueuedAt: 1,
      runAt: 1,
      finishedAt: 1,
      deleteAt: 8e15,
      input: large,
      result: large,
      errors: Array(100).fill(error),
    };
    expect((await post([record])).body).toMatchObject({ imported: { jobs: 1 } });
    const exported = (await exportAll()).find(({ id }) => id === record.id);
    expect(exported.input === large && exported.result === large).toBe(true);
    expect(exported.errors).toEqual(record.errors);
  });

  test("a bad record or cursor is named, and credentials held to queues are refused", async () => {
    expect(await post([{ type: "queue", name: "a b" }])).toMatchObject(
      problem(400, "invalid_value", /records\[0\].* name: /),
    );
    expect(await call("GET /export?cursor=x")).toMatchObject(
      problem(400, "invalid_option", /cursor/),
    );
    const token = "default-only";
    for (const answer of [await post([], { token }), await call("GET /export", { token })]) {
      expect(answer).toMatchObject(problem(403, "forbidden", /every queue/));
    }
  });
});
