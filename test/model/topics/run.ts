import { createMillrace, defineJob } from "millrace";
import { expect } from "vitest";
import { pick } from "../explore.ts";
import { Promises } from "./promises.ts";

export const SERVICES = ["a", "b"];
export const JOBS = ["x", "y"];
const RELAY = "millrace.topics";
const MINUTE = 60_000;
const CALLS = [
  "subscriptions",
  "changeSubscriptions",
  "enqueue",
  "claim",
  "sweep",
  "list",
  "amend",
  "cancel",
];
const log = { debug() {}, info() {}, warn() {}, error() {} };

/** Plays one scenario on two services, each of which runs any number of versions of its code. */
export class TopicRun {
  // Runs share a database, so each has real queues of its own.
  #prefix = `${crypto.randomUUID().slice(0, 13)}.`;
  #processes = [];
  #promises = new Promises();
  #changes = [];
  #events = 0;
  /** How many calls succeed before one loses its reply. */
  #lostReply;

  constructor({ time, stores }, reach) {
    Object.assign(this, { time, real: stores[0], reach });
    time.now = Date.UTC(2030, 0, 1);
    this.producer = this.#mill([]);
  }

  #send(operation, request) {
    return this.real[operation]({ ...request, queue: this.#prefix + request.queue });
  }

  #mill(jobs) {
    const call = (operation) => async (request) => {
      if (operation === "changeSubscriptions") this.#changes.push(request);
      const reply = await this.#send(operation, request);
      if (this.#lostReply-- !== 0) return reply;
      this.reach("a reply is lost");
      throw new Error("The reply was lost");
    };
    const store = Object.fromEntries(CALLS.map((name) => [name, call(name)]));
    // During a command the clock moves only for short waits, such as that before a call's next try.
    const setTimer = (ms, callback) => {
      const at = this.time.now + ms;
      const fire = () => {
        this.time.now = Math.max(this.time.now, Math.ceil(at));
        callback();
      };
      const timer = ms <= 1000 ? setTimeout(fire) : undefined;
      return () => clearTimeout(timer);
    };
    const clock = { now: () => this.time.now, setTimer };
    return createMillrace({ store: { ...store, queues: async () => [RELAY] }, clock, jobs, log });
  }

  async play({ kind, lostReply, ...command }) {
    this.#lostReply = lostReply;
    const process = pick(this.#processes, command.process ?? 0);
    if (process || kind === "deploy") await this.#commands[kind](command, process);
    this.#lostReply = undefined;
  }

  #commands = {
    deploy: async ({ service, subscribers }) => {
      const jobs = JOBS.map((name) => {
        const topics = subscribers.includes(name) ? ["t"] : [];
        return defineJob({ name: service + name, queue: service, topics, run() {} });
      });
      const declares = subscribers.map((name) => service + name);
      this.#processes.push({ service, declares, mill: this.#mill(jobs) });
      await this.#sweep(this.#processes.at(-1));
    },
    stop: (_, process) => {
      const others = this.#processes.filter((each) => each !== process);
      // A service's last process runs on.
      if (!others.some(({ service }) => service === process.service)) return;
      this.#processes = others;
      this.#promises.stopped(process.declares.filter((name) => !this.#isDeclared(name)));
    },
    sweep: (_, process) => this.#sweep(process),
    relay: (_, { mill }) => mill.drain(RELAY),
    publish: async ({ process: index, key, again }, process) => {
      const event = this.#events++;
      const isRelayed = index === undefined;
      const options = { key, idempotencyKey: `${event}` };
      await (isRelayed ? this.producer : process.mill).publish("t", event, options);
      if (again !== undefined) await pick(this.#processes, again).mill.publish("t", event, options);
      const line = key && again === undefined && (isRelayed ? "relayed" : "direct");
      this.#promises.published(
        event,
        line,
        this.#processes.flatMap(({ declares }) => declares),
      );
      for (const { jobName, status } of await this.#stored()) {
        if (status !== "disputed") continue;
        if (this.#isDeclared(jobName)) this.reach("an event is owed to a disputed subscription");
        else if (this.#promises.bars(jobName, event))
          this.reach("an event is barred from a removed subscription");
      }
    },
    // Each process sweeps every half hour, as is asked of it.
    jump: async ({ minutes, first }) => {
      for (let left = minutes; left > 0; left -= 30) {
        this.time.now += Math.min(left, 30) * MINUTE;
        for (const at of this.#processes.keys())
          await this.#sweep(pick(this.#processes, first + at));
      }
    },
    repeat: async ({ age }) => {
      const request = pick(this.#changes, age);
      if (!request) return;
      this.reach("a change is repeated late");
      await this.#send("changeSubscriptions", request);
      this.#promises.repeated(request.put.map(({ jobName }) => jobName));
    },
  };

  #isDeclared(name) {
    return this.#processes.some(({ declares }) => declares.includes(name));
  }

  async #stored() {
    return (await this.#send("subscriptions", { queue: RELAY })).subscriptions;
  }

  async #sweep({ mill, service, declares }) {
    const before = await this.#stored();
    await mill.sweep();
    const after = (await this.#stored()).map(({ jobName }) => jobName);
    if (before.some(({ jobName }) => !after.includes(jobName))) this.reach("a subscription ends");
    const absent = JOBS.map((name) => service + name).filter((name) => !this.#isDeclared(name));
    this.#promises.swept(declares, absent);
  }

  async finish() {
    if (this.#processes.length === 0) return;
    for (const minutes of [30, 90]) {
      for (const process of this.#processes) {
        await this.#sweep(process);
        await process.mill.drain(RELAY);
      }
      await this.play({ kind: "jump", minutes, first: 0 });
    }
    const declared = [...new Set(this.#processes.flatMap(({ declares }) => declares))].sort();
    const stored = (await this.#stored()).map(({ jobName }) => jobName);
    expect(stored, "the subscriptions left").toEqual(declared);
    const deliveries = [];
    for (const queue of SERVICES) {
      const { jobs } = await this.#send("list", { queue, limit: 1000, maxBytes: 1e7 });
      deliveries.push(...jobs.reverse().map(({ name, input }) => ({ name, event: Number(input) })));
    }
    this.#promises.expectKept(deliveries);
  }
}
