import { postgres } from "../../adapters/postgres/drivers/postgres.ts";
import { sqlite } from "../../adapters/sqlite/drivers/sqlite.ts";
import { createMillrace, type Store } from "../../src/index.ts";
import { postgresServer, sqliteFile } from "../support/databases.ts";
import { atMost, percentile, printTable, rounded, type Suite } from "../support/report.ts";
import { answer, delaysOf, type Streamed } from "../support/tokens.ts";
import { startWorkerd } from "../support/workerd.ts";

/** A reader with its own mill hears nothing from the consumer, and polls as another process would. */
async function onNode(open: () => Store, tokens: number, isApart: boolean): Promise<Streamed> {
  const consumer = createMillrace({ store: open(), jobs: [answer] });
  const store = open();
  const reader = createMillrace({ store });
  const { id } = await consumer.enqueue(answer, tokens);
  const [delays] = await Promise.all([
    delaysOf(isApart ? reader : consumer, id, tokens),
    consumer.drain(),
  ]);
  const request = { queue: "default", stream: id, job: id, after: 0, limit: 1e4, maxBytes: 1e7 };
  const { pieces } = await (store as Required<Store>).readStream(request);
  await Promise.all([consumer.close(), reader.close()]);
  return { delays, rows: pieces.length };
}

export const streams: Suite = async (plan) => {
  const tokens = Math.min(1000, Math.ceil(plan.jobs / 5));
  await using file = await sqliteFile();
  await using server = await postgresServer();
  await using database = await server.create();
  await using workerd = await startWorkerd();
  const results = Object.entries({
    "SQLite, read in the consumer's mill": await onNode(() => sqlite(file.url), tokens, false),
    "SQLite, read in another": await onNode(() => sqlite(file.url), tokens, true),
    "Postgres, read in another": await onNode(() => postgres(database.url), tokens, true),
    "Durable Objects, read in a request": await workerd.call("streamed", tokens),
  });
  printTable(`${tokens} tokens at 100 a second: milliseconds to the reader, and rows written`, [
    ["", "Median", "99th percentile", "Most", "Rows"],
    ...results.map(([name, { delays, rows }]) => [
      name,
      ...[...[0.5, 0.99, 1].map((share) => percentile(delays, share)), rows].map(rounded),
    ]),
  ]);
  const worst = (pick: (result: Streamed) => number): number =>
    Math.max(...results.map(([, result]) => pick(result)));
  return [
    atMost(
      "A token's delay in ms, 99th percentile",
      worst(({ delays }) => percentile(delays, 0.99)),
      200,
    ),
    atMost(
      "Rows written for a stream of tokens",
      worst(({ rows }) => rows),
      150,
    ),
  ];
};
