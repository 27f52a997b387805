// Cloudflare refuses a chain of calls that is 16 deep, and counts an object's outgoing calls from its
// newest incoming one. So two busy consumers that wake each other go deeper with every call, though
// neither waits for the other. Only an alarm starts again from nothing.
import { systemClock, within } from "../src/core/support/clock.ts";

// Low, to leave most of the 16 to handlers, and because a call through a Worker adds two.
const DEEP = 4;
const TOO_DEEP = 6;
const LONGEST_HOLD = 1000;

interface DepthHost {
  isDraining(): boolean;
  isRunningJobs(): boolean;
  /** Ends any alarm that is under way, leaving its drain running, and sets the next for now. */
  renewAlarm(): void;
}

/** How deep one consumer's calls may be. Once that is too far, it gets a new alarm. */
export class CallDepth {
  readonly #host: DepthHost;
  /** In calls since an alarm. The deepest so far, since an older call may outlast a newer. */
  #depth = 0;
  #hasCalledOut = false;
  #awaitingAlarm: (() => void)[] = [];

  constructor(host: DepthHost) {
    this.#host = host;
  }

  get isDeep(): boolean {
    return this.#depth >= DEEP;
  }

  noteAlarm(): void {
    this.#depth = 0;
    for (const resume of this.#awaitingAlarm.splice(0)) resume();
  }

  /**
   * Only consumers give a `depth`. Any other call may have begun here, as when a handler enqueues
   * through a service binding. Its caller cannot be made to wait for an alarm, but its reply can.
   */
  async receive<T>(depth: number | undefined, handle: () => Promise<T>): Promise<T> {
    const mayBeOwn = this.#hasCalledOut || this.#host.isRunningJobs();
    this.#hasCalledOut = false;
    this.#depth = Math.max(this.#depth, depth ?? (mayBeOwn ? this.#depth + 1 : 1));
    if (this.isDeep && this.#host.isDraining()) this.#host.renewAlarm();
    const reply = await handle();
    if (mayBeOwn && this.#depth >= TOO_DEEP && this.#host.isDraining())
      await within(systemClock, LONGEST_HOLD, this.#nextAlarm(), () => {});
    return reply;
  }

  /** Calls another consumer, after a new alarm if need be. */
  async send<T>(call: (depth: number) => Promise<T>): Promise<T> {
    while (this.isDeep) await this.#nextAlarm();
    this.#hasCalledOut = true;
    return call(this.#depth + 1);
  }

  #nextAlarm(): Promise<void> {
    this.#host.renewAlarm();
    return new Promise((resolve) => this.#awaitingAlarm.push(resolve));
  }
}
