import { describe, expect, test } from "vitest";
import { compareCommands } from "./api/command.ts";
import { compareHttp } from "./api/http.ts";
import { compareLibraries } from "./api/library.ts";
import { current, folderOf, RELEASES, reportIn } from "./releases.ts";

describe.each(RELEASES)("since release %s", (commit) => {
  test.each([
    ["library.api.md", compareLibraries],
    ["openapi.json", compareHttp],
    ["cli.txt", compareCommands],
  ])("%s has only gained", (file, compare) => {
    expect(compare(reportIn(folderOf(commit), file), reportIn(current, file))).toEqual([]);
  });
});
