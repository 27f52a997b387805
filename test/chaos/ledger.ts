import { closeSync, openSync, readSync, writeFileSync } from "node:fs";
import type { Line } from "./app/events.ts";
import { Findings } from "./findings.ts";
import { Holds } from "./holds.ts";

/** When a piece of work first began, by its line in the ledger, and how often. */
interface Starts {
  line: number;
  count: number;
}

const CHUNK = 1 << 20;
const WHOLE = /"at":\d+}$/;

/**
 * A file that every process under test appends to, which puts their events in one order. The run
 * reads it as it grows, and checks each event against those before it.
 */
export class Ledger {
  readonly fd: number;
  readonly findings = new Findings();
  readonly holds = new Holds();
  /** By item. */
  readonly offers = new Map<number, number>();
  /** By id: the item, and the line on which its enqueue resolved. */
  readonly accepted = new Map<string, { item: number; line: number }>();
  /** By id, then by "piece attempt". */
  readonly starts = new Map<string, Map<string, Starts>>();
  /** By process: offers under way. */
  readonly offering = new Map<string, number>();
  readonly logged = new Map<string, { count: number; message: string }>();
  readonly counts = { unanswered: 0, cutOffs: 0, lateStarts: 0 };
  /** By id: the lease under which it was acked. */
  readonly #acked = new Map<string, string>();
  readonly #saved = new Map<string, Set<string>>();
  readonly #chunk = Buffer.alloc(CHUNK);
  #position = 0;
  #rest = "";
  #line = 0;

  constructor(path: string) {
    writeFileSync(path, "");
    this.fd = openSync(path, "a+");
  }

  close(): void {
    closeSync(this.fd);
  }

  catchUp(): void {
    for (;;) {
      const size = readSync(this.fd, this.#chunk, 0, CHUNK, this.#position);
      if (size === 0) return;
      this.#position += size;
      const lines = (this.#rest + this.#chunk.toString("latin1", 0, size)).split("\n");
      // The last may be whole, since no break follows it yet.
      this.#rest = lines.map((text) => (this.#read(text) ? "" : text)).at(-1) ?? "";
    }
  }

  /** A job that is redriven may rightly run, and be acked, again. */
  reopen(id: string): void {
    this.#acked.delete(id);
  }

  #read(text: string): boolean {
    if (!WHOLE.test(text.slice(-20))) return false;
    this.#line++;
    this.#apply(JSON.parse(text));
    return true;
  }

  #apply(event: Line): void {
    const { by } = event;
    switch (event.type) {
      case "offered":
        for (const item of event.items) add(this.offers, item, 1);
        add(this.offering, by, 1);
        break;
      case "answered":
        add(this.offering, by, -1);
        break;
      case "accepted":
        for (const [item, id] of event.jobs) {
          if (!this.accepted.has(id)) this.accepted.set(id, { item, line: this.#line });
        }
        break;
      case "took":
        this.holds.take(by, event.lease, event.ids);
        break;
      case "settled":
        for (const [id, lease] of event.acked) this.#ack(id, lease);
        this.holds.settle(by, event);
        break;
      case "began":
        this.#begin(event);
        break;
      case "saved":
        this.#saved.set(
          event.id,
          (this.#saved.get(event.id) ?? new Set<string>()).add(event.piece),
        );
        break;
      case "unanswered":
        this.counts.unanswered++;
        break;
      case "cutOff":
        this.counts.cutOffs++;
        this.holds.stall(by);
        break;
      case "refused":
        this.findings.add("Over a platform limit", `${event.limit}, by ${event.what}`);
        break;
      case "logged": {
        const count = (this.logged.get(event.code)?.count ?? 0) + 1;
        this.logged.set(event.code, { count, message: event.message });
      }
    }
  }

  #ack(id: string, lease: string): void {
    if ((this.#acked.get(id) ?? lease) !== lease) this.findings.add("Acked under two leases", id);
    this.#acked.set(id, lease);
  }

  #begin({ id, piece, attempt, by }: Line & { type: "began" }): void {
    const own = this.starts.get(id) ?? new Map<string, Starts>();
    const { line, count } = own.get(`${piece} ${attempt}`) ?? { line: this.#line, count: 0 };
    this.starts.set(id, own.set(`${piece} ${attempt}`, { line, count: count + 1 }));
    if (!this.#acked.has(id) && !this.#saved.get(id)?.has(piece)) return;
    if (this.holds.excuses(by, id)) this.counts.lateStarts++;
    else this.findings.add("Begun after its ack or save", `${piece} of ${id}, by ${by}`);
  }
}

function add<Key>(counts: Map<Key, number>, key: Key, amount: number): void {
  counts.set(key, (counts.get(key) ?? 0) + amount);
}
