// What Cloudflare allows the outgoing calls of one request or one object.
import { refuse } from "./refusals.ts";

export type Plan = "paid" | "free";
/** D1 counts as outside, since Free allows it as few calls. */
export type Destination = "outside" | "object";

export const MAX_DEPTH = 16;
export const MAX_CONNECTIONS = 6;
const MAX_SUBREQUESTS = {
  paid: { all: 10_000, outside: 10_000, object: 10_000 },
  free: { all: 1050, outside: 50, object: 1000 },
};

export class Invocation {
  readonly name: string;
  readonly objectId: string | undefined;
  /** How many Workers and objects the newest incoming call has passed through, this one included. */
  depth = 1;
  /** These three are for tests to read. */
  deepestCall = 0;
  callsToItself = 0;
  mostConnections = 0;
  readonly #plan: Plan;
  #spent = { outside: 0, object: 0 };
  #connections = 0;
  readonly #line: (() => void)[] = [];

  constructor(name: string, plan: Plan, objectId?: string) {
    this.objectId = objectId;
    this.name = name;
    this.#plan = plan;
  }

  renewSubrequests(): void {
    this.#spent = { outside: 0, object: 0 };
  }

  /**
   * `send` is given the depth at which its call arrives. Calls to objects take a connection too:
   * Cloudflare does not say whether they do, so this assumes the worse.
   */
  async call<T>(to: Destination, send: (depth: number) => Promise<T>): Promise<T> {
    const depth = this.depth + 1;
    this.deepestCall = Math.max(this.deepestCall, depth);
    if (depth > MAX_DEPTH) refuse("depth", this.name);
    this.#spend(to);
    if (this.#connections < MAX_CONNECTIONS) this.#connections++;
    else await new Promise<void>((resolve) => this.#line.push(resolve));
    this.mostConnections = Math.max(this.mostConnections, this.#connections);
    try {
      return await send(depth);
    } finally {
      const next = this.#line.shift();
      if (next) next();
      else this.#connections--;
    }
  }

  #spend(to: Destination): void {
    const [spent, most] = [this.#spent, MAX_SUBREQUESTS[this.#plan]];
    if (spent[to] >= most[to] || spent.outside + spent.object >= most.all)
      refuse("subrequests", this.name);
    spent[to]++;
  }
}
