import Database from "better-sqlite3";
import { newJobId } from "../../src/core/job/id.ts";
import { BARE_SQLITE } from "../contenders/bare.ts";
import type { Input } from "../contenders/contender.ts";
import { grouped } from "./grouped.ts";
import type { OpenSender } from "./sender.ts";

export const open: OpenSender = async ({ url, synchronous }, settings) => {
  const database = new Database(url);
  database.exec(
    `PRAGMA journal_mode = WAL; PRAGMA synchronous = ${synchronous}; ${BARE_SQLITE.create}`,
  );
  const insert = database.prepare("INSERT INTO bare (id, state, input) VALUES (?, 0, ?)");
  const one = (input: Input): unknown => insert.run(newJobId("default"), JSON.stringify(input));
  return {
    enqueue: settings.grouped
      ? grouped(database.transaction((inputs: Input[]) => inputs.forEach(one)))
      : one,
    async readBack(note) {
      const inputs = database.prepare<[], string>("SELECT input FROM bare").pluck();
      for (const input of inputs.iterate()) note(JSON.parse(input));
    },
    close: () => database.close(),
  };
};
