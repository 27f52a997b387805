import { parseMoment } from "../../core/job/fields.ts";
import { checkText, invalidOption, isRecord } from "../../core/support/check.ts";
import type { ListOptions } from "../../producer/listing.ts";

/** The options of `list` as a query string. The service checks the rest, and refuses those it does not know. */
export function listQuery(options: ListOptions): string {
  if (!isRecord(options as unknown))
    throw invalidOption("The options of list()", "an object", options);
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || (name === "cursor" && value === null)) continue;
    if (name === "search" && value === "") continue;
    if (name === "since" || name === "until") query.set(name, String(parseMoment(value, name)));
    // A URL would turn a list or a lone surrogate into other text, which might match.
    else query.set(name, name === "limit" ? String(value) : checkText(value, name, 512));
  }
  return `?${query}`;
}
