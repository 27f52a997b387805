// What the reference model knows of one job. It imports nothing from the product.

export const isLive = ({ finishedAt }) => finishedAt === null;
export const isQueued = ({ state }) => state === "scheduled" || state === "ready";
export const dueAt = ({ runAt, expiresAt }) => Math.min(runAt, expiresAt ?? Infinity);
/** A replacement clears `startedAt`, so a running job without one has been replaced. */
export const isReplaced = ({ state, startedAt }) => state === "running" && startedAt === null;
export const isHeld = (job, lease) => job?.state === "running" && job.lease === lease;
export const hasMail = ({ wait, mail }) => mail > 0 && mail >= (wait.mail ?? Infinity);

/** Until the next claim or sweep, a store may hold a job that has fallen due in either state. */
export function readiedIfDue(job, now) {
  return job.state === "scheduled" && dueAt(job) <= now ? { ...job, state: "ready" } : job;
}

export function inLine(a, b) {
  return a.priority - b.priority || a.runAt - b.runAt || (a.id < b.id ? -1 : 1);
}

/** The fields that an enqueue gives to a new job, or to the one that it replaces. */
export function termsOf({ input, meta, priority, keepFor, ...given }, now) {
  const runAt = given.runAt ?? now + given.delay;
  const expiresAt =
    given.expiresAt ?? (given.expiresIn === undefined ? null : runAt + given.expiresIn);
  const fresh = { attempts: 0, lostLeases: 0, progress: null, startedAt: null };
  const noJournal = { journal: new Map(), revivals: undefined, mail: 0 };
  return { input, meta, priority, keepFor, runAt, expiresAt, ...fresh, ...noJournal };
}

export function newJob(given, now) {
  const { id, name, idempotencyKey, key = null, parent = null, unique } = given;
  const keys = { idempotencyKey, key, uniqueKey: unique?.key ?? null };
  const unfinished = { errors: [], result: null, finishedAt: null };
  return { id, name, parent, enqueuedAt: now, ...keys, ...unfinished, ...termsOf(given, now) };
}

export function requeue(job, now) {
  job.state = dueAt(job) <= now ? "ready" : "scheduled";
}

export function replace(job, given, now) {
  const terms = termsOf(given, now);
  const isUntouched = job.startedAt === null && job.revivals === undefined;
  const enqueuedAt = isUntouched ? job.enqueuedAt : now;
  const asked = Math.min(terms.runAt, enqueuedAt + (given.unique.maxWait ?? Infinity));
  const keepsPlace = job.startedAt === null && job.runAt <= now && asked <= now;
  Object.assign(job, terms, { enqueuedAt, runAt: keepsPlace ? job.runAt : asked });
  if (job.state !== "running") requeue(job, now);
}

const ROW = [
  "id",
  "name",
  "state",
  "priority",
  "attempts",
  "lostLeases",
  "input",
  "result",
  "progress",
  "meta",
  "errors",
  "idempotencyKey",
  "key",
  "uniqueKey",
  "parent",
  "keepFor",
  "expiresAt",
  "enqueuedAt",
  "runAt",
  "startedAt",
  "finishedAt",
];

export function rowOf(job) {
  return Object.fromEntries(ROW.map((field) => [field, job[field]]));
}

export function claimedOf(job) {
  const { id, name, input, meta, attempts, lostLeases, keepFor, enqueuedAt, revivals } = job;
  const extras = { key: job.key, expiresAt: job.expiresAt, parent: job.parent, revivals };
  if (lostLeases > 0) extras.losses = { uncounted: 0, shared: 0, neededLease: 0, ...job.losses };
  const present = Object.entries(extras).filter(([, value]) => (value ?? null) !== null);
  const fields = { id, name, input, meta, attempts, lostLeases, keepFor, enqueuedAt };
  return { ...fields, ...Object.fromEntries(present) };
}

/** A job that has waited goes to the back of its priority. */
export function wake(job, now) {
  const at = Math.min(job.wait.until ?? now, now);
  Object.assign(job, { state: "ready", runAt: Math.max(job.runAt, at) });
}
