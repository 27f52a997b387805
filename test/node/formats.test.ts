// What any release has stored opens in this one. The fixtures are never rewritten.
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { postgres } from "millrace/postgres";
import { sqlite } from "millrace/sqlite";
import { createTestClock, createTestMill } from "millrace/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { LATEST } from "../../adapters/shared/schema-version.ts";
import { expectFinished } from "../formats/expect-finished.ts";
import { jobsFor, WRITTEN_AT } from "../formats/jobs.ts";
import { apiOf } from "../support/api.ts";
import { root } from "../support/child.ts";
import { admin, newPool, postgresUrl } from "../support/postgres.ts";
import { tempFolder } from "../support/temp.ts";

const versions = readdirSync(join(root, "test/formats")).filter((name) => /^\d+$/.test(name));

test("each format has its fixtures", () => {
  const formats = Array.from({ length: LATEST.version }, (_, index) => index + 1);
  expect(versions.map(Number).sort((a, b) => a - b)).toEqual(formats);
});

const OPEN = {
  async SQLite(folder, open) {
    const file = join(tempFolder(), "jobs.db");
    copyFileSync(join(folder, "jobs.sqlite"), file);
    return open((clock) => sqlite(`file:${file}`, { clock }));
  },
  async Postgres(folder, open) {
    const name = `format_${crypto.randomUUID().slice(0, 8)}`;
    await admin.query(`CREATE DATABASE ${name}`);
    onTestFinished(() => admin.query(`DROP DATABASE ${name} WITH (FORCE)`));
    const pool = newPool({ connectionString: new URL(name, postgresUrl).href });
    await pool.query(readFileSync(join(folder, "postgres.sql"), "utf8"));
    return open((clock) => postgres(pool, { clock }));
  },
  async "an export"(folder, open) {
    const mill = open();
    const lines = readFileSync(join(folder, "export.jsonl"), "utf8").trim().split("\n");
    await apiOf(mill).call("POST /import", `{"records":[${lines}]}`);
    return mill;
  },
};

describe.each(versions)("format %s", (version) => {
  test.each(Object.keys(OPEN))("in %s opens whole, and its work is finished", async (form) => {
    const [calls, clock] = [[], createTestClock(WRITTEN_AT)];
    const mill = await OPEN[form](join(root, "test/formats", version), (store) =>
      createTestMill({ store, clock, jobs: jobsFor(calls) }),
    );
    onTestFinished(() => mill.close());
    const running = form === "an export" ? "ready" : "running";
    await expectFinished({ ...mill, stepsRun: () => calls }, { running });
  });
});
