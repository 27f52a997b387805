import { expect, test } from "vitest";
import { startNode } from "../support/child.ts";

const entryPoints = ["../../src/index.ts", "../../adapters/sqlite/drivers/sqlite.ts"];

// The flag gives the AsyncLocalStorage of Node 20 and 22.
test.each([[[]], [["--no-async-context-frame"]]])(
  "what enterWith sets stays with the code that set it, with the flags %j",
  async (flags) => {
    const node = startNode([...flags, "test/fixtures/entered-contexts.mjs", ...entryPoints]);
    expect(await node.exited, node.output).toBe(0);
    expect(JSON.parse(node.output)).toEqual([
      "batch saw undefined",
      "caller saw enqueuer",
      "enqueuer saw importer",
      "handler saw undefined",
      "onFailure saw undefined",
      "onStart saw undefined",
      "step saw workflow",
      "workflow saw undefined",
    ]);
  },
);
