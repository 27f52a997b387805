import { pick } from "../explore.ts";
import { isLive } from "../reference/jobs.ts";

// Over the length at which SQLite keeps a value in a table of its own.
const LARGE = "x".repeat(16_001);
let serial = 0;

/** Turns each command into its calls, as `[operation, request]`. */
export class Requests {
  /** Every job that a consumer has been given, whether or not its lease still holds. */
  #holders = [];
  #lastLease;

  constructor(setup, clock, model) {
    Object.assign(this, { setup, clock, model });
  }

  /** Unique in the database, and rising, as ids are. */
  #next(prefix) {
    return prefix + String(serial++).padStart(9, "0");
  }

  #value(extra) {
    return JSON.stringify(this.#next("value") + (extra === "large" ? LARGE : ""));
  }

  #job({ key = "a", priority = 0, due, expiry, duplicate, extra }) {
    const { keys, workflows, duplicates } = this.setup;
    const at = (time) => (time?.at === undefined ? undefined : this.clock.now() + time.at);
    const kind = duplicates ? duplicate?.kind : undefined;
    // As with a debounce, it is never below the delay.
    const maxWait = duplicate?.slack >= 0 && due?.delay ? due.delay + duplicate.slack : undefined;
    return {
      id: this.#next("job"),
      name: extra === "renamed" ? "other" : "job",
      priority,
      input: this.#value(extra),
      meta: null,
      keepFor: null,
      runAt: at(due) ?? null,
      delay: due?.delay ?? 0,
      ...(keys && key !== "none" && { key }),
      ...(this.setup.expiry && { expiresAt: at(expiry), expiresIn: expiry?.after }),
      ...(workflows && extra === "child" && { parent: "parent" }),
      idempotencyKey: kind === "idempotent" ? "once" : null,
      ...(kind === "keep" && { unique: { key: "one", replaces: false } }),
      ...(kind === "replace" && { unique: { key: "one", replaces: true, maxWait } }),
    };
  }

  /** Most commands aim at jobs that they could change, and one in six at any job. */
  #ids(indexes, isApt) {
    const idAt = (index) => pick(this.model.all(index === 5 ? undefined : isApt), index)?.id;
    return [...new Set(indexes.map((index) => idAt(index) ?? "unknown"))];
  }

  #held(indexes) {
    const unsettled = this.#holders.filter(({ write }) => !write);
    const held = indexes.map((index) => pick(index === 5 ? this.#holders : unsettled, index));
    return [...new Set(held)].filter(Boolean);
  }

  #write({ id, lease, attempts, lostLeases }, { kind, ...outcome }) {
    const fails = kind === "dead" || outcome.fails;
    const error = fails ? JSON.stringify({ message: this.#next("error") }) : null;
    const common = { id, lease, error, attempts: attempts + 1, isUnstarted: outcome.isUnstarted };
    if (kind === "retry" || kind === "wait") {
      const until = outcome.until ? this.clock.now() + outcome.until : null;
      const waits = kind === "wait" && this.setup.workflows;
      const wait = waits ? { until, mail: outcome.mail } : undefined;
      return { ...common, lostLeases, delay: outcome.delay ?? null, wait, progress: this.#value() };
    }
    const sends = outcome.extra === "sends" ? [this.#message()] : undefined;
    const result = kind === "dead" ? null : this.#value(outcome.extra);
    return { ...common, state: kind, keepFor: outcome.keepFor, result, sends };
  }

  #message() {
    return { id: this.#next("message"), body: this.#value() };
  }

  /** A consumer decides on one outcome for a job, and from then on only ever repeats it. */
  #outcomes(writes) {
    const chosen = new Set();
    for (const { holder: index, outcome } of writes) {
      for (const holder of this.#held([index])) {
        holder.write ??= this.#write(holder, outcome);
        chosen.add(holder.write);
      }
    }
    const { acks = [], retries = [] } = Object.groupBy(chosen, ({ state }) =>
      state ? "acks" : "retries",
    );
    return { acks, retries };
  }

  #extensions(indexes) {
    return this.#held(indexes).map(({ id, lease }, place) => {
      const countsIfLost = [true, undefined, false][indexes[place] % 3];
      return { id, lease, progress: this.#value(), countsIfLost };
    });
  }

  hold({ lease }, { jobs }) {
    this.#holders.push(...jobs.map((job) => ({ ...job, lease })));
  }

  enqueue({ jobs }) {
    return [["enqueue", { jobs: jobs.map((job) => this.#job(job)) }]];
  }

  forgive({ jobs, neededLease }) {
    return [["forgive", { ids: this.#ids(jobs, ({ lostLeases }) => lostLeases > 0), neededLease }]];
  }

  enqueuePlain(length) {
    return ["enqueue", { jobs: Array.from({ length }, () => this.#job({ key: "none" })) }];
  }

  claim({ limit, leaseFor, writes = [], extensions = [], extra }) {
    const outcomes = this.#outcomes(writes);
    const isSettled = ({ id, lease }) =>
      [...outcomes.acks, ...outcomes.retries].some((it) => it.id === id && it.lease === lease);
    const after = extra === "after" && this.setup.overlapsClaims ? this.#lastLease : undefined;
    this.#lastLease = this.#next(extra ? "lease" : "u-lease");
    const request = {
      lease: this.#lastLease,
      after,
      leaseFor,
      limit,
      ...this.#declaring(extra),
      ...outcomes,
      extensions: this.#extensions(extensions).filter((each) => !isSettled(each)),
      maxBytes: extra === "one byte" ? 1 : 4_000_000,
    };
    return [["claim", request]];
  }

  settle({ writes }) {
    const { acks, retries } = this.#outcomes(writes);
    const calls = [acks[0] && ["ack", { acks }], retries[0] && ["retry", { retries }]];
    return calls.filter(Boolean);
  }

  ackAll({ lease }, jobs, { keepFor }) {
    const holders = this.#holders.filter((holder) => holder.lease === lease).slice(-jobs.length);
    for (const holder of holders)
      holder.write = this.#write(holder, { kind: "succeeded", keepFor });
    return ["ack", { acks: holders.map(({ write }) => write) }];
  }

  extend({ holders, leaseFor }) {
    const extensions = this.#extensions(holders);
    return extensions.length > 0 ? [["extend", { extensions, leaseFor }]] : [];
  }

  save({ holder, name }) {
    const entries = [{ name: `step${name}`, body: this.#value() }];
    const sends = name === 0 ? [this.#message()] : [];
    const saves = this.#held([holder]).map(({ id, lease }) => ({ id, lease, entries, sends }));
    return this.setup.workflows && saves.length > 0 ? [["save", { saves }]] : [];
  }

  signal({ jobs, name, weight, onlyLive }) {
    const ids = this.#ids(jobs, (job) => isLive(job) && job.startedAt !== null);
    const letter = (job) => ({ job, name: `~${job}${name}`, body: this.#value(), weight });
    return this.setup.workflows ? [["deliver", { letters: ids.map(letter), onlyLive }]] : [];
  }

  cancel({ jobs }) {
    return [this.cancelAll(this.#ids(jobs, isLive))];
  }

  fill({ jobs, name, maxMail }) {
    const calls = this.signal({ jobs: jobs.slice(0, 1), name, weight: 2, onlyLive: true });
    return calls.map(([operation, request]) => [operation, { ...request, maxMail }]);
  }

  undo({ jobs, by }) {
    const ids = this.#ids(jobs, (job) => isLive(job) && job.revivals >= 0);
    const [operation, request] = this.cancelAll(ids);
    if (by === "lease") return [[operation, { ...request, lease: this.#lastLease ?? "none" }]];
    const letter = { name: "~cancel ", body: this.#value() };
    const undo = { all: !by, names: by === "name" ? ["job"] : [], marker: "step1", letter };
    return [[operation, { ...request, undo }]];
  }

  reopen({ job }) {
    const [id] = this.#ids([job], (each) => !isLive(each) && each.revivals >= 0);
    const letter = { name: "~retry ", body: this.#value() };
    return [["reopen", { id, token: this.#next("reopen"), letter }]];
  }

  continueAs({ holder: index, extra }) {
    const [holder] = this.#held([index]);
    if (!holder || holder.write || !this.setup.workflows) return [];
    holder.write = this.#write(holder, { kind: "retry", delay: 0 });
    const { journal = new Map(), mail = 0 } = this.model.jobs.get(holder.id) ?? {};
    const letters = [...journal.keys()].filter((name) => name > "~").slice(0, 1);
    const entries = [{ name: "first", body: this.#value() }];
    const request = { retry: holder.write, input: this.#value(extra), letters, entries };
    return [["continueAs", { ...request, weight: Math.min(mail, letters.length) }]];
  }

  cancelAll(ids) {
    const token = this.#next("cancel");
    return ["cancel", { ids, token, keepFor: 1000, noticePrefix: token }];
  }

  revive({ jobs }) {
    const ids = this.#ids(jobs, (job) => !isLive(job) && job.state !== "succeeded");
    return [["revive", { ids, token: this.#next("revive") }]];
  }

  purge({ jobs }) {
    return [["purge", { ids: this.#ids(jobs, (job) => !isLive(job)) }]];
  }

  amend({ job, priority, at }) {
    const due = at === undefined ? {} : at > 0 ? { delay: at } : { runAt: this.clock.now() + at };
    const [id] = this.#ids([job], isLive);
    return [["amend", { id, token: this.#next("amend"), priority, ...due }]];
  }

  sweep({ limit, extra }) {
    return [["sweep", { limit, ...this.#declaring(extra) }]];
  }

  /** Every caller declares a rate, since how much a store remembers while it has none is not laid down. */
  #declaring(extra) {
    const { limit: _, perKey: __, ...rates } = this.setup.limits;
    const limits = extra === "no limits" ? rates : this.setup.limits;
    return { limits, declaration: { limits, keepsOthersFor: 3_600_000 } };
  }

  outbox({ count }) {
    const delivered = [...this.model.messages.keys()].slice(0, count);
    return [["outbox", { delivered, limit: 3, maxBytes: 4_000_000 }]];
  }

  pause({ isPaused }) {
    return [["configure", { isPaused }]];
  }

  /** A rate keeps its period, since how much a store remembers under a new one is not laid down. */
  override({ limit, perKey, rates }) {
    const resized = (rate) => (rate && rates ? { ...rate, limit: rates } : undefined);
    const { rate, ratePerKey } = this.setup.limits;
    const all = { limit, perKey, rate: resized(rate), ratePerKey: resized(ratePerKey) };
    const given = Object.entries(all).filter(([, value]) => value !== undefined);
    return [["configure", { overrides: given.length > 0 ? Object.fromEntries(given) : null }]];
  }
}
