import { dueAt, hasMail, isLive, isQueued, newJob, replace, requeue } from "./jobs.ts";

/** One queue in memory, with the operations that need no lease. Each returns the reply that is due. */
export class ReferenceQueue {
  now = 0;
  jobs = new Map();
  messages = new Map();
  totals = { enqueued: 0, succeeded: 0, retried: 0, dead: 0, cancelled: 0 };
  /** Every claim of a job that a rate counts. */
  starts = [];
  isPaused = false;
  declared = {};
  overrides = {};

  constructor(reach) {
    this.reach = reach;
  }

  all(matches = () => true) {
    return [...this.jobs.values()].filter(matches);
  }

  #named(ids) {
    return this.all(({ id }) => ids.includes(id)).sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  #holderOf({ name, idempotencyKey, uniqueKey }) {
    const holds = (job) =>
      (idempotencyKey !== null && job.idempotencyKey === idempotencyKey) ||
      (uniqueKey !== null && job.uniqueKey === uniqueKey && isLive(job));
    return this.all((job) => job.name === name && holds(job))[0];
  }

  /** Jobs of one call that share a key make one job: the first, with the terms of the last to replace. */
  enqueue({ jobs }) {
    const keyOf = ({ id, name, unique, idempotencyKey }) =>
      JSON.stringify([name, unique?.key, idempotencyKey ?? (unique ? null : id)]);
    const ids = new Map();
    for (const [shared, alike] of Map.groupBy(jobs, keyOf)) {
      const [{ id, key }] = alike;
      const last = alike.findLast(({ unique }) => unique?.replaces) ?? alike[0];
      ids.set(shared, this.#store({ ...last, id, key }));
    }
    return jobs.map((job) => ids.get(keyOf(job)));
  }

  #store(given) {
    if (this.jobs.has(given.id)) return given.id;
    const job = newJob(given, this.now);
    const holder = this.#holderOf(job);
    if (holder && given.unique?.replaces) {
      this.reach(`a ${holder.state} job is replaced`);
      replace(holder, given, this.now);
    } else if (holder) this.reach("a duplicate is dropped");
    if (holder) return holder.id;
    requeue(job, this.now);
    this.jobs.set(job.id, job);
    this.totals.enqueued++;
    return job.id;
  }

  /** A job remembers only its latest change, and so knows only a repeat of that. */
  #change(ids, token, apply) {
    for (const job of this.#named(ids)) if (job.token !== token && apply(job)) job.token = token;
    return this.#named(ids).flatMap((job) => (job.token === token ? [job.id] : []));
  }

  cancel({ ids, token, keepFor, noticePrefix }) {
    const cancelled = this.#change(ids, token, (job) => {
      if (!isLive(job)) return false;
      this.reach(`a ${job.state} job is cancelled`);
      const notice = { cancelled: job.id, parent: job.parent, hasJournal: job.revivals >= 0 };
      if (notice.parent || notice.hasJournal)
        this.post([{ id: noticePrefix + job.id, body: JSON.stringify(notice) }]);
      job.lease = undefined;
      this.finish(job, "cancelled", keepFor);
      return true;
    });
    return { ids: cancelled, hasOutbox: this.messages.size > 0 };
  }

  revive({ ids, token }) {
    return this.#change(ids, token, (job) => {
      if (isLive(job) || job.state === "succeeded") return false;
      if (this.#holderOf({ ...job, idempotencyKey: null })) return false;
      this.reach(`a ${job.state} job is revived`);
      if (job.revivals >= 0) job.revivals++;
      const fresh = { attempts: 0, lostLeases: 0, progress: null, lease: undefined };
      const times = { runAt: this.now, expiresAt: null, startedAt: null, finishedAt: null };
      return Object.assign(job, fresh, times, { state: "ready" });
    });
  }

  amend({ id, token, priority, runAt, delay }) {
    const amended = this.#change([id], token, (job) => {
      if (!isQueued(job)) return false;
      job.priority = priority ?? job.priority;
      job.runAt = runAt ?? (delay === undefined ? job.runAt : this.now + delay);
      requeue(job, this.now);
      return true;
    });
    return amended.length > 0;
  }

  purge({ ids }) {
    return this.#delete(this.#named(ids).filter(({ state }) => state === "dead"));
  }

  deliver({ letters, onlyLive }) {
    for (const { job: id, name, body, weight } of letters) {
      const job = this.jobs.get(id);
      if (job?.journal.has(name)) this.reach("a letter comes twice");
      if (!job || job.journal.has(name)) continue;
      if (onlyLive ? !isLive(job) : job.state === "succeeded") continue;
      job.journal.set(name, { at: this.now, body });
      job.revivals ??= 0;
      job.mail += weight;
      if (job.state !== "waiting" || !hasMail(job)) continue;
      this.reach("a letter wakes a job");
      job.state = "ready";
    }
    const missed = letters.filter(({ job, name }) => !this.jobs.get(job)?.journal.has(name));
    return missed.map(({ name }) => name);
  }

  configure({ isPaused = this.isPaused, overrides = {} }) {
    this.isPaused = isPaused;
    this.overrides = overrides && { ...this.overrides, ...overrides };
  }

  outbox({ delivered, limit }) {
    for (const id of delivered) this.messages.delete(id);
    const ids = [...this.messages.keys()].sort().slice(0, limit);
    return ids.map((id) => ({ id, body: this.messages.get(id) }));
  }

  sweep({ limits = this.declared }) {
    this.declared = limits;
    const deleted = this.#delete(this.all((job) => !isLive(job) && job.deleteAt <= this.now));
    if (deleted > 0) this.reach("a sweep deletes a job");
    return { recovered: this.readyWhatIsDue(), deleted };
  }

  /** Returns how many leases had run out. */
  readyWhatIsDue() {
    const lost = this.all((job) => job.state === "running" && job.leaseEnd <= this.now);
    for (const job of lost) {
      this.reach("a lease is lost");
      Object.assign(job, { state: "ready", lease: undefined, lostLeases: job.lostLeases + 1 });
      if (job.startedAt === null) requeue(job, this.now);
    }
    for (const job of this.jobs.values()) if (this.wakesAt(job) <= this.now) job.state = "ready";
    return lost.length;
  }

  wakesAt(job) {
    if (job.state === "scheduled") return dueAt(job);
    return (job.state === "waiting" ? job.wait.until : null) ?? Infinity;
  }

  post(messages = []) {
    for (const { id, body } of messages) if (!this.messages.has(id)) this.messages.set(id, body);
  }

  finish(job, state, keepFor) {
    Object.assign(job, { state, finishedAt: this.now, deleteAt: this.now + keepFor });
    this.totals[state]++;
  }

  #delete(jobs) {
    for (const { id } of jobs) this.jobs.delete(id);
    return jobs.length;
  }
}
