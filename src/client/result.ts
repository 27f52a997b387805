import { MillraceError } from "../errors.ts";
import type { JobId } from "../job/id.ts";
import { checkOptions, show } from "../support/check.ts";
import { sleep } from "../support/clock.ts";
import { type Duration, formatDuration, parseDuration, SECOND } from "../support/duration.ts";
import type { Connection } from "./connection.ts";
import { getJob } from "./read.ts";

export interface ResultOptions {
  /** How long to wait for the job to finish. Default `"30s"`. */
  timeout?: Duration;
}

export async function awaitResult<Result>(
  connection: Connection,
  id: JobId<Result>,
  options: ResultOptions,
): Promise<Result> {
  checkOptions(options, ["timeout"], "result()");
  const timeout = parseDuration(options.timeout ?? 30 * SECOND, "timeout");
  const { clock } = connection;
  const deadline = clock.now() + timeout;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, SECOND)) {
    const job = await getJob(connection, id);
    if (!job) {
      throw new MillraceError(
        "job_not_found",
        `There is no job ${show(id)}. A finished job is deleted once its keepFor has passed.`,
      );
    }
    if (job.state === "succeeded") return job.result as Result;
    if (job.state === "cancelled") throw new MillraceError("cancelled", `Job ${id} was cancelled.`);
    if (job.state === "dead") {
      const message = job.error?.message ?? `Job ${id} is dead.`;
      throw new MillraceError("job_failed", message, { cause: job.error });
    }
    const left = deadline - clock.now();
    if (left <= 0) {
      throw new MillraceError(
        "result_timeout",
        `Job ${id} is still ${job.state} after ${formatDuration(timeout)}. ` +
          (job.state === "waiting"
            ? "mill.steps(id) shows what for. If it is a child, check that something drains its queue."
            : `Wait longer, or check that something drains queue ${show(job.queue)}.`),
      );
    }
    await sleep(clock, Math.min(pause, left));
  }
}
