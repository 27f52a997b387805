/** @module-tag slow */
import { newDatabase } from "#store";
import { explore } from "./explore.ts";
import { openClients } from "./reference/shadow.ts";
import { scenario } from "./store/commands.ts";
import { StoreRun } from "./store/run.ts";

const each = (list, say) => list.split(" ").map(say);
const MOVES = "enqueue claim ack retry extend save deliver cancel revive amend sweep";

explore({
  title: "the store keeps to the reference model",
  scenario,
  runs: 30,
  prepare(reach) {
    const clients = openClients(newDatabase());
    const [{ overlapsClaims }] = clients.stores;
    return async ({ setup, commands }) => {
      const run = new StoreRun(clients, { ...setup, overlapsClaims }, reach);
      for (const command of commands) await run.play(command);
      await run.finish();
    };
  },
  situations: [
    ...each(MOVES, (operation) => `the reply to ${operation} is lost`),
    ...each(MOVES, (operation) => `${operation} is repeated late`),
    ...each("scheduled ready running waiting", (state) => `a ${state} job is cancelled`),
    ...each("scheduled ready running", (state) => `a ${state} job is replaced`),
    ...each("dead cancelled", (state) => `a ${state} job is revived`),
    ...each("lost cancelled replaced", (reason) => `a write is refused as ${reason}`),
    ...each("ready running", (state) => `a ${state} job begins to undo`),
    "a write meets a job that is to undo",
    "a succeeded job is revived",
    "a job continues",
    "a job has too much mail",
    "an undeclared limit holds",
    "a duplicate is dropped",
    "a lease is lost",
    "a stale lease meets a live one",
    "an overdue lease still settles its job",
    "an outcome comes twice",
    "a repeated claim finds its jobs",
    "an expired job is claimed",
    "the limit holds a job back",
    "the rate holds a job back",
    "a pause holds a job back",
    "a key's rate holds a job back",
    "a key is full",
    "a job keeps its key",
    "a retry goes first",
    "a letter wakes a job",
    "a letter comes twice",
    "mail comes before its wait",
    "a sweep deletes a job",
    "a crowd is acked at once",
  ],
});
