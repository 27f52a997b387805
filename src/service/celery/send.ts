// Stores a task that Celery has sent: as a job, a chain of jobs, or a message for a Celery worker.
import type { EnqueueOptions } from "../../core/job/enqueue-options.ts";
import { DEFAULT_QUEUE } from "../../core/job/names.ts";
import { HOUR } from "../../core/support/duration.ts";
import { CHAIN_JOB } from "../../engine/flow/chain-job.ts";
import { withRequestMeta, withTarget } from "../http/submit.ts";
import type { SqsCall } from "../sqs/action.ts";
import type { Accepted, SendOptions } from "../sqs/format.ts";
import { type Arguments, inputOf } from "./arguments.ts";
import { checkLink, linksAfter } from "./chain.ts";
import { noteFollowers } from "./followers.ts";
import { toPlain } from "./json.ts";
import { chainTags, labelsOf } from "./labels.ts";
import { inputHolding, readTask, refusal, type Task, timeOf } from "./message.ts";
import { storeRetry } from "./retry.ts";
import { type CelerySettings, checkCeleryQueue, isForCelery, refuseCallbacks } from "./routing.ts";

// Python may ask for a result at any time after the job has ended.
const SHORTEST_KEEP = HOUR;

export async function acceptTask(
  call: SqsCall,
  settings: CelerySettings,
  body: string,
  { queue = DEFAULT_QUEUE, key, delay, runAt, meta }: SendOptions,
): Promise<Accepted> {
  const task = readTask(body);
  const { task: name, id, eta, expires } = task.headers;
  const retried = await storeRetry(call, task, queue);
  if (retried) return { storedAs: retried };

  const enqueue = async (job: string, input: unknown, own: EnqueueOptions): Promise<Accepted> => {
    const options = withRequestMeta(call, own, undefined);
    await noteFollowers(call, queue, task);
    return { storedAs: (await call.runtime.enqueueByName(job, input, options)).id };
  };
  const send = {
    ...(eta ? { runAt: timeOf(eta, "eta") } : { delay, runAt }),
    idempotencyKey: keyOf(task),
  };
  const optionsOf = (chain: Task["chain"], asked?: string): Omit<EnqueueOptions, "tx"> => {
    const labels = labelsOf(id, chain);
    const own = { queue: asked, key, tags: labels.tags, meta: { ...meta, ...labels.meta } };
    const options = withTarget(call, name, own, "task");
    const { specs, queues } = call.runtime;
    const usual = specs.get(name)?.keepFor ?? queues.settingsFor(options.queue as string).keepFor;
    const keepFor =
      usual < SHORTEST_KEEP && !task.headers.ignore_result ? SHORTEST_KEEP : undefined;
    return { ...options, keepFor, expiresAt: timeOf(expires, "expires") };
  };

  if (isForCelery(call, name)) {
    const options = optionsOf(task.chain, queue);
    checkCeleryQueue(call, name, queue);
    return enqueue(name, inputHolding(task), { ...options, ...send });
  }
  const { callbacks, errbacks, chord } = task.embed;
  refuseCallbacks(name, { link: callbacks, link_error: errbacks, chord });
  const { input } = inputOf(toPlain({ args: task.args, kwargs: task.kwargs }) as Arguments);
  const options = optionsOf([]);
  if (task.chain.length === 0) return { ...options, ...send, name, input };

  const links = [
    await checkLink(call, { job: name, input, options }),
    ...(await linksAfter({ call, settings, task, queue })),
  ];
  // A queue that one of its jobs runs on is sure to be drained.
  const host = links.find((link) =>
    call.runtime.queues.roles.hasHandlers(link.options.queue ?? ""),
  );
  if (!host)
    throw refusal(
      "A chain of Millrace jobs needs at least one with a handler, and these are all remote.",
    );
  return enqueue(CHAIN_JOB, links, {
    ...send,
    queue: host.options.queue,
    keepFor: options.keepFor,
    tags: chainTags(id, task.chain),
  });
}

/** A task keeps its id when it is retried on another queue, or replaces itself. */
function keyOf({ headers: { id, retries, replaced_task_nesting: nesting } }: Task): string {
  return retries || nesting ? `${id} ${retries ?? 0} ${nesting ?? 0}` : id;
}
