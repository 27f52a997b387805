import { createProducer } from "millrace";
import { sqlite } from "millrace/sqlite";
import { expect, test } from "vitest";
import { freePort } from "../../scripts/postgres-server.ts";
import { SLOW, userFolder } from "../support/cli.ts";
import { recordingLogger } from "../support/world.ts";

const files = {
  "jobs.mjs": `import { defineJob } from "millrace";
    export const hello = defineJob({ name: "hello", run: (to) => console.log("Hello " + to) });`,
};

test(
  "the command takes a job while Postgres is down, shows it, and forwards it",
  SLOW,
  async () => {
    const { json, run, start, refusal, path } = userFolder(files, {
      MILLRACE_FALLBACK: "spare.db",
    });
    await json("migrate");
    const down = ["--store", `postgres://app:hunter2-secret@127.0.0.1:${await freePort()}/app`];
    await json("enqueue", "hello", '"Ada"', ...down);
    const doctor = await run("doctor", ...down);
    expect(doctor).toMatchObject({ code: 1, stdout: expect.stringContaining("holds 1 job") });
    expect(doctor.stdout).not.toContain("hunter2");
    expect((await run("sweep")).stdout).toContain("Forwarded 1 job from the fallback.");

    const worker = start("work", "jobs.mjs");
    await worker.prints(/Hello Ada/);
    const store = {
      ...sqlite(path("millrace.db")),
      enqueue: () => Promise.reject(new Error("down")),
    };
    const producer = createProducer({
      store,
      fallback: sqlite(path("spare.db")),
      log: recordingLogger(),
    });
    await producer.enqueue("hello", "Grace");
    await producer.close();
    await worker.prints(/Hello Grace/);

    expect(await refusal(1, "doctor", "--fallback", "typo.db")).toContain("no database at typo.db");
    expect(await refusal(2, "doctor", "--fallback", "millrace.db")).toContain("another database");
  },
);

test("serve starts while its store is down, and takes jobs", SLOW, async () => {
  const { json, start } = userFolder({}, { MILLRACE_TOKEN: "a-long-token" });
  const [store, port] = [`postgres://app:app@127.0.0.1:${await freePort()}/app`, await freePort()];
  const server = start("serve", "--store", store, "--fallback", "spare.db", "--port", String(port));
  await server.prints(/Dashboard/);
  const url = ["--url", `http://127.0.0.1:${port}`];
  const { id } = await json("enqueue", "hello", "1", ...url);
  const headers = { Authorization: "Bearer a-long-token" };
  const job = await (await fetch(`${url[1]}/jobs/${id}`, { headers })).json();
  expect(job).toMatchObject({ id, state: "ready", input: 1 });
});
