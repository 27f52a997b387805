import { expect, test } from "vitest";
import { compareCommands } from "./command.ts";
import { firstReport, plant } from "./planted.ts";

const report = firstReport("cli.txt");

test.each([
  ["a new command", "millrace sweep\n", "$&millrace tail <id>\n  --after <offset>\n"],
  ["a new flag", "  --strict\n", "$&  --fix\n"],
  ["a new short flag", "  --strict", "  -s, --strict"],
  ["a new alias", /millrace jobs/g, "millrace jobs|job"],
  ["a new optional operand", "millrace sweep", "$& [queue]"],
  ["an operand that becomes optional", "jobs retry <id>", "jobs retry [id]"],
  ["renamed placeholders", /<(id|duration)>/g, "<other>"],
])("%s is no break", (_, from, to) => {
  expect(compareCommands(report, plant(report, from, to))).toEqual([]);
});

test.each([
  ["millrace sweep: was removed", "millrace sweep\n", ""],
  ["millrace doctor --strict: was removed", "  --strict\n", ""],
  [
    "millrace doctor --strict: was removed",
    "  --strict\nmillrace sweep",
    "millrace sweep\n  --strict",
  ],
  ["millrace -y: was removed", "-y, --yes", "--yes"],
  ["millrace doctor --strict: takes something else", "--strict", "--strict <level>"],
  ["millrace import: lost an operand", "import [file]", "import"],
  ["millrace import: requires another operand", "import [file]", "import <file>"],
  ["millrace sweep: requires another operand", "millrace sweep", "$& <queue>"],
])("%#: a break is reported as %s", (expected, from, to) => {
  expect(compareCommands(report, plant(report, from, to))).toEqual([expected]);
});
