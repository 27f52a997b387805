import { MillraceError } from "../../core/errors.ts";
import { checkJobName, checkQueueName, isBuiltIn } from "../../core/job/names.ts";
import { invalidOption, show } from "../../core/support/check.ts";
import type { Runtime } from "../../engine/consumers.ts";
import { targetOf } from "../../producer/enqueue.ts";
import type { Enqueued, EnqueueOptions } from "../../producer/enqueue-types.ts";
import { RELAY_QUEUE } from "../../producer/publish.ts";
import { keyByInput } from "../../producer/shared-key.ts";
import { deliver } from "../../producer/store-jobs.ts";
import { fulfil, type Order } from "../../producer/validate.ts";
import type { NewJob } from "../../store/queue.ts";
import { requireQueue } from "./auth/caller.ts";
import { refusalAt } from "./refusal.ts";
import type { Visit } from "./route.ts";

export interface Submission extends Omit<EnqueueOptions, "tx"> {
  name: string;
  input?: unknown;
}

export const MOST_IN_BULK = 1000;
/** For a key that stands for many jobs, with room left for what tells them apart. */
export const LONGEST_SHARED_KEY = 380;
const NAMES_SHOWN = 20;
const NONE_STORED = ", so nothing was enqueued";

/** Checks that the caller may have this job run on this queue, and returns the queue. */
export function checkTarget(
  { caller, runtime: { config } }: Visit,
  { name, queue: asked }: { name: string; queue?: string },
  field = "name",
): string {
  if (isBuiltIn(checkJobName(name, field))) throw invalidOption(field, "a job of your own", name);
  const own = targetOf(name, config.specs).queue;
  const queue = checkQueueName(asked ?? own);
  if (queue === RELAY_QUEUE) throw invalidOption("queue", "a queue of your own", queue);
  requireQueue(caller, queue);
  // A consumer runs any job that it knows, on whichever queue it meets it.
  if (config.specs.has(name)) requireQueue(caller, own, `, which job ${show(name)} belongs to`);
  else if (config.roles.hasHandlers(queue)) {
    const names = [...config.specs.values()]
      .filter((spec) => spec.queue === queue)
      .map((spec) => spec.name);
    throw new MillraceError(
      "unknown_job",
      `${field}: there is no job ${show(name)}. Queue ${show(queue)} runs ${names.slice(0, NAMES_SHOWN).join(", ")}. ` +
        "For a remote worker's job, give the queue that it claims from.",
    );
  }
  return queue;
}

/** The options, with the request's id and trace, and the key from its header. */
export function labelled<Options extends Pick<EnqueueOptions, "meta" | "idempotencyKey">>(
  { requestId, trace }: Visit,
  options: Options,
  key: string | undefined,
): Options {
  return { ...withKey(options, key), meta: { requestId, ...trace, ...options.meta } };
}

export function withKey<Options extends Pick<EnqueueOptions, "idempotencyKey">>(
  options: Options,
  key: string | undefined,
): Options {
  if (key === undefined) return options;
  if ((options.idempotencyKey ?? key) === key) return { ...options, idempotencyKey: key };
  throw new MillraceError(
    "invalid_option",
    "idempotencyKey differs from the Idempotency-Key header. Give one.",
  );
}

export function submit(visit: Visit, job: Submission, key?: string): Promise<Enqueued> {
  const { name, input, ...options } = job;
  checkTarget(visit, job);
  return visit.mill.enqueue(name, input, labelled(visit, options, key));
}

/** If any is refused, none is stored. The key stands for those that have none of their own. */
export async function submitAll(
  visit: Visit,
  jobs: readonly Submission[],
  key?: string,
): Promise<Enqueued[]> {
  const keyed = jobs.map(({ input, idempotencyKey }) =>
    key === undefined || idempotencyKey !== undefined
      ? { input: null, idempotencyKey: null }
      : { input: JSON.stringify(input) ?? null, idempotencyKey: key },
  );
  await keyByInput(keyed);
  const orders = jobs.map(({ name, input, ...given }, index): Order => {
    try {
      checkTarget(visit, { name, queue: given.queue });
      if (given.unique?.onConflict === "reject") {
        throw invalidOption("In bulk, unique.onConflict", '"keep" or "replace"', "reject");
      }
      const options = labelled(visit, given, keyed[index]?.idempotencyKey ?? undefined);
      return {
        target: targetOf(name, visit.runtime.config.specs),
        inputs: [input],
        options: () => options,
      };
    } catch (error) {
      throw refusalAt(index, error, NONE_STORED);
    }
  });
  return fulfilTogether(visit.runtime, orders);
}

/** Each order waits inside its middleware until all have passed their checks. In turn, to keep their order. */
async function fulfilTogether(runtime: Runtime, orders: readonly Order[]): Promise<Enqueued[]> {
  const jobs: NewJob[] = [];
  const answers: Promise<Enqueued[]>[] = [];
  let decide: (delivery: Promise<Enqueued[]>) => void = () => {};
  const delivery = new Promise<Enqueued[]>((resolve) => {
    decide = resolve;
  });
  try {
    for (const [index, order] of orders.entries()) {
      await new Promise((arrive, refuse) => {
        const answer = fulfil(runtime, order, async (own) => {
          const end = jobs.push(...own);
          arrive(undefined);
          return (await delivery).slice(end - own.length, end);
        });
        answers.push(answer);
        answer.then(arrive, (error) => refuse(refusalAt(index, error, NONE_STORED)));
      });
    }
  } catch (error) {
    delivery.catch(() => {});
    decide(Promise.reject(error));
    throw error;
  }
  decide(deliver(runtime, jobs));
  return (await Promise.all(answers)).flat();
}
