import type trial from "../trials/backlog.ts";
import { newQueue } from "../workerd/shared.ts";
import type { Step } from "./backlog.ts";
import { type Database, postgresServer, sqliteFile } from "./databases.ts";
import { inChild } from "./in-child.ts";
import { runSql } from "./sql.ts";
import { startWorkerd } from "./workerd.ts";

/** One queue, in a database or an object of its own. */
export interface Subject extends AsyncDisposable {
  step(step: Omit<Step, "queue">): Promise<{ rate: number }>;
}

async function onNode(created: Promise<Database>): Promise<Subject> {
  const database = await created;
  const { url } = database;
  return {
    ...database,
    async step(step) {
      // Or the clearing up after one step would be timed with the next.
      if (url.startsWith("postgres")) {
        await runSql(url, "VACUUM ANALYZE");
        await runSql(url, "CHECKPOINT");
      }
      return inChild<typeof trial>("backlog", { ...step, url, queue: "default" });
    },
  };
}

/** Measures Postgres, SQLite and Durable Objects in turn. `open` gives an empty queue. */
export async function onEachStore<T>(
  measure: (store: string, open: () => Promise<Subject>) => Promise<T>,
): Promise<T[]> {
  await using server = await postgresServer();
  const results = [
    await measure("Postgres", () => onNode(server.create())),
    await measure("SQLite", () => onNode(sqliteFile())),
  ];
  await using workerd = await startWorkerd();
  const inWorkerd = async (): Promise<Subject> => {
    const queue = newQueue();
    return {
      step: (step) => workerd.call("backlog", { ...step, queue }),
      [Symbol.asyncDispose]: async () => {},
    };
  };
  return [...results, await measure("Durable Object", inWorkerd)];
}
