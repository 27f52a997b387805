import { isMillraceError, MillraceError } from "../errors.ts";
import { queueOfId } from "../job/id.ts";
import { validateInput } from "../job/input.ts";
import { checkJobName, DEFAULT_QUEUE } from "../job/names.ts";
import { type JobSpec, specOf } from "../job/spec.ts";
import { callStore } from "../store/calls.ts";
import type { NewJob } from "../store/queue.ts";
import { invalidOption } from "../support/check.ts";
import { groupBy, sliceByWeight } from "../support/slices.ts";
import { decodeValue } from "../values/json.ts";
import type { Connection } from "./connection.ts";
import type { Enqueued, EnqueueOptions, Enqueuer } from "./enqueue-types.ts";
import { type JobDraft, throughLayers } from "./middleware.ts";
import { checkEnqueueOptions, toNewJob } from "./new-job.ts";
import { keyByInput } from "./shared-key.ts";

// A call holds about 2 million characters, or 5,000 small jobs: inside every store's request limit.
const CALL_WEIGHT = 2_000_000;
const JOB_OVERHEAD = 400;

type OptionsFor = (input: unknown, index: number) => EnqueueOptions;
type Target = Pick<JobSpec, "name" | "queue" | "schema">;

export function createEnqueuer<Catalog, HasDefinitions extends boolean>(
  connection: Connection,
  specs?: ReadonlyMap<string, JobSpec>,
): Enqueuer<Catalog, HasDefinitions> {
  const resolve = (job: unknown): Target => {
    if (typeof job !== "string") return specOf(job, "A job that is not given by name");
    return specs?.get(job) ?? { name: checkJobName(job), queue: DEFAULT_QUEUE, schema: undefined };
  };
  const enqueuer = {
    async enqueue(job: unknown, input?: unknown, options: EnqueueOptions = {}): Promise<Enqueued> {
      const [enqueued] = await enqueueAll(connection, resolve(job), [input], () => options);
      return enqueued as Enqueued;
    },
    async enqueueMany(
      job: unknown,
      inputs: readonly unknown[],
      options: EnqueueOptions | OptionsFor = {},
    ): Promise<Enqueued[]> {
      if (!Array.isArray(inputs)) throw invalidOption("The inputs", "an array", inputs);
      return enqueueAll(connection, resolve(job), inputs, options);
    },
  };
  return enqueuer as Enqueuer<Catalog, HasDefinitions>;
}

function enqueueAll(
  connection: Connection,
  target: Target,
  inputs: readonly unknown[],
  given: EnqueueOptions | OptionsFor,
): Promise<Enqueued[]> {
  return connection.hold(async () => {
    const drafts = Array.from(inputs, (input, index): JobDraft => {
      const options = typeof given === "function" ? given(input, index) : given;
      checkEnqueueOptions(options);
      const queue = options.queue ?? target.queue;
      return { name: target.name, input, options: { ...options, queue } };
    });
    const enqueued = await throughLayers(connection.middleware.enqueue, drafts, async () => {
      const jobs = await prepare(target, drafts);
      if (typeof given !== "function" && given.idempotencyKey) await keyByInput(jobs);
      return storeAll(connection, jobs);
    });
    if (Array.isArray(enqueued) && enqueued.length === drafts.length) return enqueued;
    throw invalidOption("What enqueue middleware returns", "the result of next()", enqueued);
  });
}

async function prepare({ name, schema }: Target, drafts: readonly JobDraft[]): Promise<NewJob[]> {
  const jobs: NewJob[] = [];
  let index = 0;
  try {
    // Everything is encoded before the first await, so later changes by the caller cannot leak in.
    for (; index < drafts.length; index++) jobs.push(toNewJob(drafts[index] as JobDraft));
    for (index = 0; schema && index < jobs.length; index++) {
      await validateInput(name, schema, decodeValue((jobs[index] as NewJob).input));
    }
    return jobs;
  } catch (error) {
    if (drafts.length === 1 || !isMillraceError(error)) throw error;
    const message = `inputs[${index}] was refused, so nothing was enqueued. ${error.message}`;
    throw new MillraceError(error.code, message, { cause: error.cause });
  }
}

async function storeAll(connection: Connection, jobs: readonly NewJob[]): Promise<Enqueued[]> {
  const holders = new Map<string, string>();
  const touched = new Set<string>();
  let stored = 0;
  try {
    for (const [queue, group] of groupBy(jobs, (job) => queueOfId(job.id) as string)) {
      for (const slice of sliceByWeight(group, weigh, CALL_WEIGHT)) {
        const request = { queue, jobs: slice };
        const ids = await callStore(connection.clock, () => connection.store.enqueue(request));
        slice.forEach(({ id }, index) => {
          if (ids[index] !== id) holders.set(id, ids[index] as string);
        });
        touched.add(queue);
        stored += slice.length;
      }
    }
  } catch (error) {
    throw stored === 0 ? error : partlyStored(error as MillraceError, stored, jobs.length);
  } finally {
    await Promise.all(Array.from(touched, (queue) => connection.wake(queue)));
  }
  return jobs.map(({ id }) => ({ id: holders.get(id) ?? id, created: !holders.has(id) }));
}

function weigh({ input, meta, idempotencyKey }: NewJob): number {
  return JOB_OVERHEAD + (input?.length ?? 0) + (meta?.length ?? 0) + (idempotencyKey?.length ?? 0);
}

function partlyStored(error: MillraceError, stored: number, total: number): MillraceError {
  return new MillraceError(
    error.code,
    `${stored} of ${total} jobs were stored before a fault. With an idempotencyKey, ` +
      `the whole call is safe to repeat. ${error.message}`,
    { cause: error },
  );
}
