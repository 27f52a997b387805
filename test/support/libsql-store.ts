import { sqlite } from "millrace/sqlite";
import { tempDatabase } from "./temp.ts";

/** An empty database. The function it returns opens one more client of it. */
export function newDatabase() {
  const url = tempDatabase();
  return (clock) => sqlite(url, { clock });
}
