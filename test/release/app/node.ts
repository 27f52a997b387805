// The program as a child process, whose connection stays open between calls.
import process from "node:process";
import { postgres } from "millrace/postgres";
import { sqlite } from "millrace/sqlite";
import { createProgram } from "./program.ts";

const { url, schema } = JSON.parse(process.argv[2]);

const open = (clock) =>
  schema ? postgres(url, { schema, clock }) : sqlite(url, { clock, synchronous: "normal" });
const answer = createProgram(open);

process.on("message", async (call) => process.send(await answer(call)));
process.on("disconnect", () => process.exit());
