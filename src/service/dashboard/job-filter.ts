// Turns the query of the jobs page into the API's filter.
import { parseDuration } from "../../core/support/duration.ts";
import { chosenQueue, type Fields, type View } from "./view.ts";

export const FILTERS = [
  "queue",
  "state",
  "name",
  "search",
  "tag",
  "key",
  "since",
  "until",
] as const;

/** Only the filters that are set. */
export function filterIn(fields: Fields): Fields {
  return Object.fromEntries(
    FILTERS.flatMap((name) => (fields[name] ? [[name, fields[name]]] : [])),
  );
}

// A browser's field for a time has no zone.
const ZONELESS = /^\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?$/;
const inUtc = (time?: string): string | undefined =>
  time && ZONELESS.test(time) ? `${time.padEnd(19, ":00")}Z` : time;

/** The value for such a field, or nothing if `time` is not a time. */
export function timeField(time: string | undefined): string | undefined {
  const date = new Date(/^\d+$/.test(time ?? "") ? Number(time) : (inUtc(time) ?? ""));
  return date.toJSON()?.replace(/(:00\.000|\.000)?Z$/, "");
}

/** `within` is a length of time up to now. With `since` as well, both apply. */
export function filterOf(view: View): Fields {
  const { query, now } = view;
  const { within, search } = query;
  let since = inUtc(query.since);
  if (within) {
    const start = Math.max(0, now - parseDuration(within, "within"));
    if (!since || Date.parse(since) < start) since = new Date(start).toISOString();
  }
  const until = inUtc(query.until);
  return filterIn({ ...query, queue: chosenQueue(view), search: search?.trim(), since, until });
}

/** Whether the counts of queues say how many jobs match. */
export function isByQueueAndState(filter: Fields): boolean {
  return Object.keys(filter).every((name) => name === "queue" || name === "state");
}
