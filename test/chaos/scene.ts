import { setTimeout as sleep } from "node:timers/promises";
import type { Version } from "./app/deploy.ts";
import type { Orders } from "./app/orders.ts";
import type { Ledger } from "./ledger.ts";
import type { Answer, Member } from "./member.ts";
import type { Plan } from "./plan.ts";

/** Resolves, once it is over, to whether it hit work in flight. */
export type Fault = (scene: Scene) => Promise<boolean>;

/** A store, with its processes running. */
export interface Site {
  /** It also answers the run's questions. */
  producer: Member;
  consumers: Member[];
  faults: Record<string, Fault>;
  /** Only where one process can run both versions. Has its next start run the new one alone. */
  release?(): void;
  /** Only where the database is a server. Stops it until `meanwhile` has ended. */
  whileStopped?(meanwhile: () => Promise<void>): Promise<void>;
  close?(): Promise<void>;
}

export interface Ground {
  folder: string;
  /** An open file. */
  ledger: number;
  lease: number;
  hasFallback: boolean;
}

export type OpenSite = (ground: Ground) => Promise<Site>;

/** How long the run waits for anything before it gives up. */
export const PATIENCE = 60_000;

/** What a run's parts share. */
export class Scene {
  readonly site: Site;
  readonly ledger: Ledger;
  readonly plan: Plan;
  #state: number;

  constructor(site: Site, ledger: Ledger, plan: Plan) {
    this.site = site;
    this.ledger = ledger;
    this.plan = plan;
    this.#state = plan.seed;
  }

  get members(): Member[] {
    return [...new Set([this.site.producer, ...this.site.consumers])];
  }

  /** From 0 up to 1. A linear congruence is random enough to order faults. */
  random(): number {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return this.#state / 2 ** 32;
  }

  shuffled<T>(list: readonly T[]): T[] {
    const ranked = list.map((each) => ({ each, rank: this.random() }));
    return ranked.sort((a, b) => a.rank - b.rank).map(({ each }) => each);
  }

  /** Reads the ledger until `find` gives something, or the time is up. */
  async until<T>(timeLimit: number, find: () => T): Promise<T> {
    for (const end = Date.now() + timeLimit; ; await sleep(2)) {
      this.ledger.catchUp();
      const found = find();
      if (found || Date.now() >= end) return found;
    }
  }

  /** Repeats an order, by default to the producer, through faults, as an app would. */
  async insist<Name extends keyof Orders>(
    order: Name,
    argument?: Parameters<Orders[Name]>[1],
    {
      member = this.site.producer,
      version = member.version,
    }: { member?: Member; version?: Version } = {},
  ): Promise<Answer<Name>> {
    for (const end = Date.now() + PATIENCE; ; await sleep(100)) {
      const mishap = this.members.find((member) => member.mishap)?.mishap;
      if (mishap) throw new Error(mishap);
      try {
        return await member.ask(order, argument, version);
      } catch (error) {
        if (Date.now() >= end) throw error;
      }
    }
  }
}
