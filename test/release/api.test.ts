// The reports in api/ have only gained since each release.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { compareCommands } from "./api/command.ts";
import { compareHttp } from "./api/http.ts";
import { compareLibraries } from "./api/library.ts";
import { current, folderOf, RELEASES } from "./releases.ts";

describe.each(RELEASES)("since release %s", (commit) => {
  test.each([
    ["library.api.md", compareLibraries],
    ["openapi.json", compareHttp],
    ["cli.txt", compareCommands],
  ])("api/%s has only gained", (file, compare) => {
    const read = (folder: string) => readFileSync(join(folder, "api", file), "utf8");
    expect(compare(read(folderOf(commit)), read(current))).toEqual([]);
  });
});
