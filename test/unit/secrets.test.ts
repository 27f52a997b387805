import { inspect } from "node:util";
import { createMillrace } from "millrace";
import { postgres } from "millrace/postgres";
import { sqlite } from "millrace/sqlite";
import { turso } from "millrace/turso";
import { expect, test } from "vitest";
import { failure } from "../support/world.ts";

const url = "postgres://ada:hunter2@localhost/db";

test.each([
  () => createMillrace({ store: url }),
  () => createMillrace({ store: "libsql://localhost?authToken=hunter2" }),
  () => createMillrace(url),
  () => postgres(url, url),
  () => postgres(url, { schema: url }),
  () => turso("libsql://localhost", "hunter2"),
  () => turso("libsql://localhost", { autoMigrate: "eyJhunter2" }),
  () => sqlite(`"${url}"`),
])("a secret in the wrong place is refused and not shown: %s", async (mistake) => {
  const error = await failure(Promise.try(mistake));
  expect([error.code, inspect(error)]).toEqual([
    "invalid_option",
    expect.not.stringContaining("hunter2"),
  ]);
});
