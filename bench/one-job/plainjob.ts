import Database from "better-sqlite3";
import { better, defineQueue } from "plainjob";
import type { OpenSender } from "./sender.ts";

export const open: OpenSender = async ({ url, synchronous }) => {
  const database = new Database(url);
  const queue = defineQueue({ connection: better(database) });
  database.pragma(`synchronous = ${synchronous}`);
  return {
    enqueue: (input) => queue.add("noop", input),
    async readBack(note) {
      const inputs = database.prepare<[], string>("SELECT data FROM plainjob_jobs").pluck();
      for (const input of inputs.iterate()) note(JSON.parse(input));
    },
    close: () => queue.close(),
  };
};
