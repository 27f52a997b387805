import { isDeepStrictEqual } from "node:util";
import { JOB_STATES, LIVE_STATES } from "../../src/core/job/state.ts";
import { groupBy } from "../../src/core/support/slices.ts";
import type { QueueStats } from "../../src/index.ts";
import type { Write } from "./app/env.ts";
import { type Expected, kindOf, MIX } from "./app/mix.ts";
import type { Row } from "./app/orders.ts";
import { isOfDeploy } from "./deploy-audit.ts";
import type { Ledger } from "./ledger.ts";

/** What the store and the app's table hold at the end. */
export interface Remains {
  rows: Row[];
  writes: Write[];
  stats: QueueStats[];
  /** The jobs that were dead as `crashed`, before their redrive. */
  crashed: Row[];
  /** A unique key is then checked only when its job is forwarded, and may be free by then. */
  hadFallback: boolean;
}

const EXPECTED_ERRORS = ["store_unavailable", "wake_failed"];

const labelOf = ({ name, input }: Row | Expected): string => `${name} ${JSON.stringify(input)}`;

/** Compares the remains with the ledger, and adds to its findings. */
export class Audit {
  readonly #ledger: Ledger;
  readonly #remains: Remains;
  readonly #crashed: Set<string>;
  /** These two lose each entry that an item accounts for. */
  readonly #rows: Map<string, Row[]>;
  readonly #writes: Map<string, Write[]>;

  constructor(ledger: Ledger, remains: Remains) {
    this.#ledger = ledger;
    this.#remains = remains;
    this.#crashed = new Set(remains.crashed.map(({ id }) => id));
    this.#rows = groupBy(
      remains.rows.filter((row) => !isOfDeploy(row)),
      labelOf,
    );
    this.#writes = groupBy(remains.writes, ({ label }) => label);
  }

  run(): void {
    const { findings, accepted, offers, logged } = this.#ledger;
    const { rows, stats } = this.#remains;
    const stored = new Set(rows.map(({ id }) => id));
    for (const [id, { item }] of accepted) {
      if (!stored.has(id)) findings.add("Lost", `${id}, accepted for ${kindOf(item)} ${item}`);
    }
    for (const [item, times] of offers) this.#checkItem(item, times);
    for (const label of this.#rows.keys()) findings.add("Stored too often", `${label}, unasked`);
    for (const label of this.#writes.keys())
      findings.add("Write not applied once", `${label}, unasked`);
    for (const state of JOB_STATES) {
      const counted = stats.reduce((sum, queue) => sum + queue[state], 0);
      const found = rows.filter((row) => row.state === state).length;
      if (counted !== found)
        findings.add("Counters differ from rows", `${counted} ${state} for ${found} rows`);
    }
    // No job of this run crashes its consumer, so none is to blame.
    for (const row of this.#remains.crashed) {
      const causes = this.#ledger.holds.losses.get(row.id)?.join(", ") ?? "nothing";
      const detail = `${labelOf(row)} (${row.id}), seen to lose leases to ${causes}`;
      findings.add("Bystander dead as crashed", detail);
    }
    for (const [code, { message }] of logged) {
      // Old code reports each job of the new code that it puts off.
      if (!EXPECTED_ERRORS.includes(code) && !message.includes('"deploy.'))
        findings.add("Unexpected error", message);
    }
  }

  #checkItem(item: number, timesOffered: number): void {
    const { findings } = this.#ledger;
    const kind = MIX[kindOf(item)];
    const most = kind.jobsPerOffer ? kind.jobsPerOffer * timesOffered : 1;
    const all = kind.expect(item).flatMap((expected) => {
      const label = labelOf(expected);
      const rows = this.#rows.get(label) ?? [];
      this.#rows.delete(label);
      if (rows.length === 0) findings.add("Lost", `${label} has no job`);
      if (rows.length > most) findings.add("Stored too often", `${label}, ${rows.length} times`);
      if (expected.dies && rows.some(({ id }) => this.#crashed.has(id))) {
        // It may have died before its first step. If not, that step must have been undone.
        if (expected.writes?.some((write) => this.#writes.has(write))) {
          for (const write of expected.writes) this.#receiptOf(write);
        }
        return rows;
      }
      const receipts = expected.writes?.map((write) => this.#receiptOf(write));
      for (const row of rows) this.#checkJob(row, { result: receipts, ...expected });
      return rows;
    });
    // A dead job gives up its place and its key.
    if (all.some(({ id }) => this.#crashed.has(id))) return;
    if (kind.isOrdered) this.#checkOrder(all);
    if (kindOf(item) === "unique" && !this.#remains.hadFallback) this.#checkUnique(all);
  }

  #checkJob(row: Row, { dies, result, pieces }: Expected): void {
    const { findings, starts } = this.#ledger;
    const what = `${labelOf(row)} (${row.id})`;
    if ((LIVE_STATES as readonly string[]).includes(row.state)) {
      findings.add("Stuck", `${what} is ${row.state}`);
      return;
    }
    const isRight = dies
      ? row.state === "dead" && row.error?.code === "permanent"
      : row.state === "succeeded" && isDeepStrictEqual(row.result, result);
    if (!isRight) {
      findings.add(
        "Wrong outcome",
        `${what} is ${row.state}: ${JSON.stringify(row.error ?? row.result)}`,
      );
    }
    const missing = pieces.find((piece) => !starts.get(row.id)?.has(piece));
    if (isRight && missing) findings.add("Finished without running", `${missing} of ${what}`);
  }

  #receiptOf(label: string): string | undefined {
    const writes = this.#writes.get(label) ?? [];
    this.#writes.delete(label);
    if (writes.length !== 1) {
      this.#ledger.findings.add("Write not applied once", `${label}, ${writes.length} times`);
    }
    return writes[0]?.receipt;
  }

  /** The line on which each of the job's attempts first began. */
  #startsOf({ id }: Row): number[] {
    return Array.from(this.#ledger.starts.get(id)?.values() ?? [], ({ line }) => line);
  }

  #checkOrder(rows: Row[]): void {
    const lines = rows.flatMap((row) => this.#startsOf(row));
    if (lines.some((line, at) => line < (lines[at - 1] ?? 0))) {
      this.#ledger.findings.add("Out of its key's order", rows.map(labelOf).join(", "));
    }
  }

  /** A second job may take the key only once the first has run. */
  #checkUnique(rows: Row[]): void {
    const { accepted, findings } = this.#ledger;
    const waits = rows
      .map((row) => ({
        from: accepted.get(row.id)?.line ?? Infinity,
        to: this.#startsOf(row)[0] ?? 0,
      }))
      .filter(({ from, to }) => from < to)
      .sort((a, b) => a.from - b.from);
    if (waits.some(({ from }, at) => from < (waits[at - 1]?.to ?? 0))) {
      findings.add("Stored too often", `${labelOf(rows[0] as Row)}, while its key was held`);
    }
  }
}
