// `ctx.continueAs`: ends a run, so that its job can start again with a new input.
import { isMillraceError, MillraceError } from "../../core/errors.ts";
import { validateInput } from "../../core/job/input.ts";
import { withMark } from "../../core/job/validated.ts";
import { decodeValue, encodeValue } from "../../core/values/json.ts";
import { requireFeature } from "../../store/store.ts";
import type { Run } from "./run.ts";

/** Never settles. What is wrong with the call fails the job, since the handler may not await it. */
export function continueAs(run: Run, input: unknown): Promise<never> {
  run.noteAction("continueAs");
  if (run.isRunning) {
    run.end();
    run.keepBusyUntil(
      storedInput(run, input).then(
        (continues) => {
          run.continuation = { continues };
        },
        (error: unknown) => Promise.reject(isMillraceError(error) ? refusal(error) : error),
      ),
    );
  }
  return new Promise(() => {});
}

async function storedInput({ host: { deps, spec } }: Run, input: unknown): Promise<string | null> {
  requireFeature(deps.client.store, "continueAs", "ctx.continueAs()");
  const stored = encodeValue(input, "input");
  if (!spec.schema) return stored;
  await validateInput(spec.name, spec.schema, decodeValue(stored));
  return stored && withMark(stored);
}

// A replay would only make the same call again.
function refusal(cause: MillraceError): MillraceError {
  return new MillraceError("permanent", `The job cannot continue. ${cause.message}`, { cause });
}
