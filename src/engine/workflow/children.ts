import { MillraceError } from "../../core/errors.ts";
import { followId, shardOfId } from "../../core/job/id.ts";
import { type Bond, encodeParent } from "../../core/job/parent.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { formatBytes, utf8Length } from "../../core/support/bytes.ts";
import { decodeValue } from "../../core/values/json.ts";
import { targetOf } from "../../producer/enqueue.ts";
import { fulfil } from "../../producer/validate.ts";
import type { NewJob } from "../../store/queue.ts";
import { checkFlow } from "../flow/check.ts";
import { FLOW_JOB, type FlowInput, type Member } from "../flow/members.ts";
import { MAX_GROUP_BYTES } from "../journal/limits.ts";
import type { Desk } from "./run-host.ts";

/** Takes the members through middleware and validation, as an enqueue would, but stores nothing. */
export async function childJobs(
  desk: Desk,
  members: readonly Member[],
  bond: Bond,
): Promise<NewJob[]> {
  const { runtime, job } = desk;
  const parent = encodeParent({ id: job.id, bond });
  // An export goes by id, and must give a parent before its children.
  followId(job.id);
  const jobs: NewJob[] = [];
  let bytes = 0;
  for (const alike of inRuns(members)) {
    const { name, queue, schema } = targetOf((alike[0] as Member).job, runtime.config.specs);
    // Under collect-all a bad input fails only its own member, when that runs.
    const target = { name, queue, schema: bond === "collect-all" ? undefined : schema };
    const inputs = alike.map(({ input }) => input);
    const options = (_: unknown, index: number): Member["options"] =>
      (alike[index] as Member).options;
    await fulfil(runtime, { target, inputs, options }, async (made) => {
      for (const child of made) {
        checkChild(desk, child, bond);
        bytes += utf8Length((child.input ?? "") + (child.meta ?? ""));
        jobs.push({ ...child, parent });
      }
      if (bytes > MAX_GROUP_BYTES) throw inputsTooLarge();
      return made.map(({ id }) => ({ id, created: true }));
    });
  }
  if (jobs.length === members.length) return jobs;
  throw new MillraceError(
    "invalid_option",
    "Enqueue middleware must call next() once for a child job.",
  );
}

// Each member may be given the same large input, so few are encoded before the total is checked.
const LONGEST_RUN = 50;

function inRuns(members: readonly Member[]): Member[][] {
  const runs: Member[][] = [];
  for (const member of members) {
    const last = runs.at(-1);
    if (last && last[0]?.job === member.job && last.length < LONGEST_RUN) last.push(member);
    else runs.push([member]);
  }
  return runs;
}

function checkChild({ runtime, job, queue }: Desk, child: NewJob, bond: Bond): void {
  if (child.idempotencyKey !== null || child.unique) {
    const message =
      "A child job can have no idempotencyKey, unique or debounce: it is started once in any case.";
    throw new MillraceError("invalid_option", message);
  }
  if (
    bond === "detached" ||
    job.key === undefined ||
    runtime.settingsFor(queue).limits.perKey !== 1
  )
    return;
  let sharesKey = child.key === job.key && queueOfShard(shardOfId(child.id)) === queue;
  if (child.name === FLOW_JOB) {
    checkFlow((decodeValue(child.input) as FlowInput).flow, (part) => {
      if (!("job" in part) || part.key !== job.key) return;
      sharesKey ||= (part.queue ?? targetOf(part.job, runtime.config.specs).queue) === queue;
    });
  }
  if (!sharesKey) return;
  throw new MillraceError(
    "invalid_option",
    "Under perKey: 1 a workflow keeps its key while it waits, so a child with that key would never " +
      "start. Give the child another key or queue.",
  );
}

function inputsTooLarge(): MillraceError {
  return new MillraceError(
    "value_too_large",
    `The inputs of a group's members are over the limit of ${formatBytes(MAX_GROUP_BYTES)} in all. ` +
      "Pass references to large data.",
  );
}
