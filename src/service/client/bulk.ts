// The client's bulk actions. The service keeps their place, so a request that is sent again goes on from it.
import { checkCancelOptions } from "../../core/job/control-options.ts";
import { parseMoment } from "../../core/job/fields.ts";
import { decodeValue, encodeValue } from "../../core/values/json.ts";
import type { Millrace } from "../../mill-types.ts";
import { type BulkResult, checkFilter, type JobFilter } from "../../producer/control/bulk.ts";
import type { Transport } from "./transport.ts";

export type BulkMethods = Pick<Millrace, "signalAll" | "cancelAll" | "retryAll">;

export function bulkMethods(transport: Transport): BulkMethods {
  const post = (action: string, given: JobFilter, rest?: object): Promise<BulkResult> => {
    // JSON would drop an undefined field, and so widen the filter.
    checkFilter(given, `${action}All()`);
    const filter = { ...given };
    for (const name of ["since", "until"] as const)
      if (name in given) filter[name] = parseMoment(given[name], name);
    return transport.send({ method: "POST", path: `/jobs/${action}`, body: { ...rest, filter } });
  };
  return {
    signalAll: async (filter, name, value, options) =>
      post("signal", filter, {
        ...options,
        name,
        value: decodeValue(encodeValue(value, "signal")),
      }),
    cancelAll: async (filter, options) =>
      post("cancel", filter, checkCancelOptions(options, "cancelAll()")),
    retryAll: async (filter, options) => post("retry", filter, options),
  };
}
