import { createMillrace } from "millrace";
import { WRITES } from "../reference/replies.ts";
import { jobsFor } from "./handlers.ts";

export const QUEUES = ["default", "limited"];
const OPERATIONS = [
  ...Object.keys(WRITES),
  "journal",
  "get",
  "stats",
  "schedules",
  "changeSchedules",
];
const LONGEST_BACKOFF = 1000;

/** A mill that shares only the store with the others, and whose calls meet the faults laid for them. */
export class Process {
  /** Each meets the first call that it matches. */
  faults = [];
  /** While frozen, the replies and timers that it has yet to see. A crash is a freeze that never ends. */
  #heldUp;
  #draining = new Set();

  /** An `impatient` one does not wait between tries, so that a command can await its calls. */
  constructor(world, { client, isImpatient }) {
    const { clock, witness, limits, real } = world;
    Object.assign(this, { world, client });
    const setTimer = (ms, callback) => {
      if (!isImpatient || ms > LONGEST_BACKOFF)
        return clock.setTimer(ms, () => this.#hear(callback));
      queueMicrotask(callback);
      return () => {};
    };
    const calls = OPERATIONS.filter((name) => real[name]).map((name) => [
      name,
      (request) => this.#call(name, request),
    ]);
    const { overlapsClaims, undoesOnCancel } = real;
    const store = {
      ...Object.fromEntries(calls),
      overlapsClaims,
      undoesOnCancel,
      queues: async () => QUEUES,
    };
    const usual = { concurrency: 3, keepFor: "30d" };
    this.mill = createMillrace({
      store,
      clock: { now: clock.now, setTimer },
      jobs: jobsFor(
        witness,
        (ms) => new Promise((resolve) => setTimer(ms, resolve)),
        world.undoOnCancel,
      ),
      queues: { default: usual, limited: { ...usual, ...limits } },
      log: witness.log,
    });
  }

  drain(queue) {
    if (this.#heldUp || this.#draining.has(queue)) return;
    this.#draining.add(queue);
    void this.mill
      .drain(queue)
      .catch((error) => this.world.witness.threw(error))
      .finally(() => this.#draining.delete(queue));
  }

  freeze() {
    this.#heldUp ??= [];
  }

  thaw() {
    const heldUp = this.#heldUp ?? [];
    this.#heldUp = undefined;
    for (const callback of heldUp) callback();
  }

  #hear(callback) {
    if (this.#heldUp) this.#heldUp.push(callback);
    else callback();
  }

  #awake() {
    return new Promise((resolve) => this.#hear(resolve));
  }

  #faultFor(operation) {
    const fault = this.faults.find(({ at }) => (at ?? operation) === operation);
    if (!fault || fault.skip-- > 0) return undefined;
    this.faults.splice(this.faults.indexOf(fault), 1);
    this.world.reach(fault.kind);
    this.world.reach(`a fault strikes ${operation}`);
    return fault.kind;
  }

  async #call(operation, request) {
    const { wire, shadow } = this.world;
    if (this.#heldUp) await this.#awake();
    const fault = this.#faultFor(operation);
    if (fault === "lost request") {
      // It may yet turn up.
      if (WRITES[operation]) shadow.writes.push([operation, request]);
      throw new Error("The request was lost");
    }
    if (fault === "crash before" || fault === "crash after") this.world.crash(this);
    if (fault === "freeze before" || fault === "freeze after") this.freeze();
    if (fault?.endsWith("before")) await this.#awake();
    const reply = await wire.call(operation, request, this.client);
    if (this.#heldUp) await this.#awake();
    if (fault === "lost reply") throw new Error("The reply was lost");
    return reply;
  }
}
