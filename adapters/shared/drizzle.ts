// Passes statements to and from the app's Drizzle, without loading a copy of our own.

import type { BuildQueryConfig, SQL as DrizzleSql, SQLWrapper } from "drizzle-orm";
import { MillraceError } from "../../src/core/errors.ts";
import type { EnqueueRequest } from "../../src/store/queue.ts";
import { type Placeholder, render } from "./render.ts";
import type { SQL } from "./sql.ts";
import type { Statement } from "./statement.ts";

/** For `db.execute` or `db.run`, whose dialect asks a query for its text through `toQuery`. */
export function toDrizzle(query: SQL): SQLWrapper {
  const toQuery = ({ escapeParam }: BuildQueryConfig): Statement =>
    render(query, (index) => escapeParam(index, undefined));
  const wrapper = { toQuery, getSQL: () => wrapper as unknown as DrizzleSql };
  return wrapper;
}

/** Renders Drizzle's bare sql`…`, which has no dialect. */
export function fromDrizzle(query: DrizzleSql, placeholder: Placeholder): Statement {
  const quoteWith = (quote: string) => (text: string) =>
    quote + text.replaceAll(quote, quote + quote) + quote;
  return query.toQuery({
    casing: { getColumnCasing: ({ name }) => name } as BuildQueryConfig["casing"],
    escapeName: quoteWith('"'),
    escapeString: quoteWith("'"),
    escapeParam: placeholder,
  });
}

/** Makes a raw Drizzle query refuse to be awaited by itself. A batch does not call `execute`. */
export function onlyInBatch<Query extends object>(query: Query): Query {
  const execute = async (): Promise<never> => {
    const message = "A prepared job's statements must run together, inside db.batch([...]).";
    throw new MillraceError("invalid_option", message);
  };
  return Object.assign(query, { execute });
}

/** A marker that our last statement returns, to locate our results among those of the app's batch. */
export function batchMarkerOf({ jobs }: EnqueueRequest): string {
  return `millrace ${jobs[0]?.id}`;
}
