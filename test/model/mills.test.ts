/** @module-tag slow */
import { onTestFinished, vi } from "vitest";
import { newDatabase } from "#store";
import { explore } from "./explore.ts";
import { CALLS, FAULTS, scenario } from "./mills/commands.ts";
import { MillRun } from "./mills/run.ts";
import { openClients } from "./reference/shadow.ts";

explore({
  title: "workflows and flows come to what their plans say",
  scenario,
  runs: 20,
  async prepare(reach) {
    // The waits between tries are jittered, which a seed could not repeat.
    const random = vi.spyOn(Math, "random").mockReturnValue(0);
    onTestFinished(() => random.mockRestore());
    const open = newDatabase();
    const database = { clients: openClients(open), app: await open.app?.(), reach };
    return async ({ first, commands, ...setup }) => {
      const run = new MillRun(database, setup);
      try {
        for (const command of [{ kind: "start", plan: first }, ...commands])
          await run.play(command);
        await run.finish();
      } finally {
        await run.stop();
      }
    };
  },
  situations: [
    ...FAULTS,
    ...CALLS.map((operation) => `a fault strikes ${operation}`),
    ...["claim", "save", "enqueue", "deliver"].map((operation) => `${operation} is repeated late`),
    ...["task", "workflow", "group"].flatMap((kind) => [
      `a ${kind} ends succeeded`,
      `a ${kind} ends dead`,
    ]),
    "a chain ends succeeded",
    "a workflow ends cancelled",
    "a cancel reaches a child",
    "a retried run succeeds",
    "a step of a dead job is undone",
    "a step of a cancelled job is undone",
    "a step is run again",
    "a job continues",
    "a running job begins to undo",
    "a waiting job begins to undo",
    "a ready job is signalled",
    "a waiting job is signalled",
    "a letter comes twice",
    "a lease is lost",
    "a write is refused as cancelled",
  ],
});
