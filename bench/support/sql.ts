import pg from "pg";
import type { Input } from "../contenders/contender.ts";

/** Runs one statement on a connection of its own. */
export async function runSql(url: string, text: string): Promise<Record<string, unknown>[]> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(text)).rows;
  } finally {
    await client.end();
  }
}

/** Gives `note` the `input` column of each row. */
export async function readInputs(
  url: string,
  text: string,
  note: (input: Input) => void,
): Promise<void> {
  for (const { input } of await runSql(url, text)) note(input as Input);
}

/** A connection that stays open, to ask again and again whether `unsettled` finds no row. */
export async function watch(
  url: string,
  unsettled: string,
): Promise<{ isSettled(): Promise<boolean>; close(): Promise<void> }> {
  const client = new pg.Client(url);
  await client.connect();
  return {
    isSettled: async () => (await client.query(`${unsettled} LIMIT 1`)).rowCount === 0,
    close: () => client.end(),
  };
}
