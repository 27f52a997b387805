// What the clients check before they send a request.
import { isJobId } from "../../core/job/id.ts";
import { invalidOption } from "../../core/support/check.ts";
import { decodeValue, encodeValue } from "../../core/values/json.ts";
import { jobNotFound } from "../../engine/job-lookup.ts";

/**
 * Refuses NaN, infinities and invalid dates: JSON sends them as `null`, which the service reads as
 * absent.
 */
export function refuseNonFinite(options: object): void {
  for (const [name, value] of Object.entries(options)) {
    if (name === "debounce" && value) refuseNonFinite(value);
    const number = value instanceof Date ? value.getTime() : value;
    if (typeof number === "number" && !Number.isFinite(number))
      throw invalidOption(name, "a finite number or a valid time", value);
  }
}

/** Refuses values such as a Map or NaN, which JSON.stringify would silently change. */
export function checked(value: unknown, role: Parameters<typeof encodeValue>[1]): unknown {
  return decodeValue(encodeValue(value, role));
}

// Validate the id first: arbitrary text in the path could match another route.
export function pathOf(id: string): string {
  if (typeof id !== "string") throw invalidOption("A job's id", "a string", id);
  if (isJobId(id)) return `/jobs/${id}`;
  throw jobNotFound(id);
}
