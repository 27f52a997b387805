import { expect, test } from "vitest";
import { startNode } from "../support/child.ts";

test("the public types infer what they should, and refuse what they should", async () => {
  const tsc = startNode(["node_modules/typescript/bin/tsc", "-p", "test/types"]);
  expect(await tsc.exited, tsc.output).toBe(0);
});
