// Runs the answers. Kill it in the middle of one, and start it again.
import { work } from "millrace/node";
import { mill } from "./mill.ts";

await work(mill);
await mill.close();
